package releases

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
)

// Each folder in testdata/frozen has a policy, and the stores that one release wrote under it.
// Later releases must open them. Never change one: add a folder with a policy, and run
//
//	go test -C e2e ./releases -run Frozen -freeze FOLDER
var freeze = flag.String("freeze", "", "the folder in testdata/frozen to write this release's stores into")

// A recollection is what a frozen store must still give.
type recollection struct {
	// Outcomes go by token, and Replies by the API's path. A later release may add to a reply.
	Outcomes map[string]string
	Replies  map[string]any
	// LogoutToken was minted for Unspent, and has not been used.
	LogoutToken, Unspent string
}

// A freezer runs a server on one kind of store, whose whole state is in a file.
type freezer struct {
	name string
	// open starts on what a file holds, or on nothing. Its save stops the server, and returns the file.
	open func(t *testing.T, binary, policy string, file []byte) (s *rig.Server, save func() string)
}

var freezers = []freezer{
	{"embedded", func(t *testing.T, binary, policy string, file []byte) (*rig.Server, func() string) {
		s := rig.NewServer(t, policy)
		s.Binary = binary
		if file != nil {
			lab.Check(t, os.Mkdir(s.Path("data"), 0o700))
			s.Write("data/rescind.db", string(file))
		}
		s.Start()
		return s, func() string { lab.Check(t, s.Stop()); return s.Read("data/rescind.db") }
	}},
	{"redis", func(t *testing.T, binary, policy string, file []byte) (*rig.Server, func() string) {
		dir := t.TempDir()
		if file != nil {
			lab.Check(t, os.WriteFile(dir+"/dump.rdb", file, 0o600))
		}
		redis := lab.StartRedis(t, "dir "+dir)
		s := rig.NewServer(t, policy, "{path: data}", "{url: '"+redis.URL()+"'}")
		s.Binary = binary
		s.Start()
		return s, func() string {
			lab.Check(t, s.Stop())
			lab.Must(redis.Do("SAVE"))
			return lab.ReadFile(t, dir+"/dump.rdb")
		}
	}},
}

func TestFrozenStoresOpenWhole(t *testing.T) {
	t.Parallel()
	folders := lab.Must(os.ReadDir("../../testdata/frozen"))
	if len(folders) == 0 {
		t.Fatal("there are no frozen stores")
	}
	for _, folder := range folders {
		for _, f := range freezers {
			t.Run(folder.Name()+"/"+f.name, func(t *testing.T) {
				t.Parallel()
				policy := filepath.Join("testdata/frozen", folder.Name(), "rescind.yaml")
				stem := filepath.Join(proc.Root(), filepath.Dir(policy), f.name)
				if *freeze == folder.Name() {
					f.freeze(t, policy, stem)
				}
				var want recollection
				lab.Check(t, json.Unmarshal([]byte(lab.ReadFile(t, stem+".json")), &want))
				s, _ := f.open(t, rig.Binary, policy, lab.Must(io.ReadAll(lab.Must(gzip.NewReader(strings.NewReader(lab.ReadFile(t, stem+".gz")))))))
				recall(s, want)
			})
		}
	}
}

func recall(s *rig.Server, want recollection) {
	for path, frozen := range want.Replies {
		var reply any
		if lab.Check(s.T, s.Call(http.MethodGet, path, nil, &reply)); !rig.Matches(reply, frozen) {
			s.T.Errorf("%s gives %v, and gave %v", path, reply, frozen)
		}
	}
	gateways := s.Front(rig.BothGateways()...)
	for token, outcome := range want.Outcomes {
		rig.Expect(s.T, gateways, token, outcome)
	}
	rig.Expect(s.T, gateways, want.Unspent, "allow")
	gateways[0].Want(gateways[0].Redeem(want.LogoutToken), "status 204")
	rig.Expect(s.T, gateways, want.Unspent, "session_revoked")
}

// fill writes some of everything that a store keeps.
func fill(s *rig.Server) recollection {
	g := s.Front(rig.Envoy)[0]
	lasting := func(c claims) string {
		c["exp"] = time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC).Unix()
		return lab.Mint(c)
	}
	r := recollection{Outcomes: map[string]string{}, Replies: map[string]any{}, Unspent: lasting(claims{"sub": "offline"})}
	r.LogoutToken = g.Post("/auth/logout-token", r.Unspent, "").Field("logout_token")
	s.AwaitDevices("offline", 1)

	withID, withoutID := lasting(claims{}), lasting(claims{"jti": nil})
	for token, c := range map[string]struct {
		outcome string
		request service.Request
	}{
		withID:                           {"token_revoked", operator.ByToken(withID)},
		withoutID:                        {"token_revoked", operator.ByToken(withoutID)},
		lasting(claims{"sid": "s1"}):     {"session_revoked", service.Request{Kind: "session", Value: "s1"}},
		lasting(claims{"sub": "Zoë"}):    {"user_revoked", service.Request{Kind: "user", Value: "Zoë", Reason: "password_change", Metadata: []byte(`{"ticket":"T-1"}`)}},
		lasting(claims{"sub": 42}):       {"old_version", service.Request{Kind: "version", Value: "42", Version: "3"}},
		lasting(claims{"sub": "bob"}):    {"banned", service.Request{Kind: "ban", Value: "bob", Until: "2100-01-01T00:00:00Z"}},
		lasting(claims{"org": "acme"}):   {"claim_revoked", service.Request{Kind: "claim", Claim: "org", Value: "acme"}},
		lasting(claims{"iat": int(1e9)}): {"issuer_revoked", service.Request{Kind: "issuer", Before: "2020-01-01T00:00:00Z"}},
	} {
		s.Revoke(c.request)
		r.Outcomes[token] = c.outcome
	}
	s.Lift(s.Revoke(service.Request{Kind: "ban", Value: "pardoned"}).ID)
	r.Outcomes[lasting(claims{"sub": "pardoned"})] = "allow"
	r.Outcomes[lasting(claims{"sub": 42, "token_version": 3})] = "allow"

	for _, path := range []string{"/v1/revocations", "/v1/revocations?lifted=true", "/v1/audit", "/v1/sessions?user=offline"} {
		var reply any
		lab.Check(s.T, s.Call(http.MethodGet, path, nil, &reply))
		r.Replies[path] = reply
	}
	return r
}

func (f freezer) freeze(t *testing.T, policy, stem string) {
	s, save := f.open(t, rig.Binary, policy, nil)
	r := fill(s)
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	lab.Must(io.WriteString(packer, save()))
	lab.Check(t, packer.Close())
	lab.Check(t, os.WriteFile(stem+".gz", packed.Bytes(), 0o600))
	lab.Check(t, os.WriteFile(stem+".json", append(lab.Must(json.MarshalIndent(r, "", " ")), '\n'), 0o600))
}

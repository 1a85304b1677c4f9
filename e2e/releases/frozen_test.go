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
	"github.com/rescind/rescind/internal/lab/proc"
)

// Each folder in testdata/frozen has a policy, and the stores that one release wrote under it.
// Later releases must open them. Never change one: add a folder with a policy, add it to fixtures, and run
//
//	go test -C e2e ./releases -run Frozen -freeze FOLDER
var freeze = flag.String("freeze", "", "the folder in testdata/frozen to write this release's stores into")

// The expectations are what a frozen store must still give.
type expectations struct {
	// Outcomes go by token, and Replies by the API's path. A later release may add to a reply.
	Outcomes map[string]string
	Replies  map[string]any
	// LogoutToken was minted for Unspent, and has not been used.
	LogoutToken, Unspent string
	// WatchedSince stays as it is only if the digests of the source "users" can still be read.
	WatchedSince time.Time `json:",omitzero"`
}

// A storeKind runs a server on one kind of store, whose whole state is in a file.
type storeKind struct {
	name string
	// open starts on what a file holds, or on nothing. Its save stops the server, and returns the file.
	open func(t *testing.T, binary, policy string, file []byte) (s *rig.Server, save func() string)
}

var storeKinds = []storeKind{
	{"embedded", func(t *testing.T, binary, policy string, file []byte) (*rig.Server, func() string) {
		s := rig.NewServer(t, policy)
		s.Binary = binary
		writeTable(s)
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
		writeTable(s)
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
	if folders := lab.Must(os.ReadDir("../../testdata/frozen")); len(folders) != len(fixtures) {
		t.Fatalf("there are %d folders of frozen stores, and %d fixtures", len(folders), len(fixtures))
	}
	for _, fixture := range fixtures {
		for _, f := range storeKinds {
			t.Run(fixture.folder+"/"+f.name, func(t *testing.T) {
				t.Parallel()
				policy := fixture.policy()
				stem := filepath.Join(proc.Root(), filepath.Dir(policy), f.name)
				if *freeze == fixture.folder {
					f.freeze(t, fixture, stem)
				}
				var want expectations
				lab.Check(t, json.Unmarshal([]byte(lab.ReadFile(t, stem+".json")), &want))
				s, _ := f.open(t, rig.Binary, policy, lab.Must(io.ReadAll(lab.Must(gzip.NewReader(strings.NewReader(lab.ReadFile(t, stem+".gz")))))))
				expectWhole(s, want)
			})
		}
	}
}

func expectWhole(s *rig.Server, want expectations) {
	if !want.WatchedSince.IsZero() {
		if s.AwaitSources("users"); !s.Source("users").Table.WatchedSince.Equal(want.WatchedSince) {
			s.T.Errorf("the digests were not read: %+v", s.Source("users").Table)
		}
	}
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

func (f storeKind) freeze(t *testing.T, fixture fixture, stem string) {
	s, save := f.open(t, rig.Binary, fixture.policy(), nil)
	r := fixture.fill(today(), s)
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	lab.Must(io.WriteString(packer, save()))
	lab.Check(t, packer.Close())
	lab.Check(t, os.WriteFile(stem+".gz", packed.Bytes(), 0o600))
	lab.Check(t, os.WriteFile(stem+".json", append(lab.Must(json.MarshalIndent(r, "", " ")), '\n'), 0o600))
}

package releases

import (
	"database/sql"
	"net/http"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/token"
)

// A fixture is a folder in testdata/frozen, and the writes that fill its stores.
type fixture struct {
	folder string
	writes []func(*rig.Server, *rig.Gateway, *expectations)
}

// fixtures has one for each policy.Level.
var fixtures = []fixture{
	{"1", []func(*rig.Server, *rig.Gateway, *expectations){writeLevel0}},
	{"1-demands", []func(*rig.Server, *rig.Gateway, *expectations){writeLevel0, writeLevel1}},
	{"1-watch", []func(*rig.Server, *rig.Gateway, *expectations){writeLevel0, writeLevel2}},
}

func (f fixture) policy() string {
	return "testdata/frozen/" + f.folder + "/rescind.yaml"
}

// fill writes some of everything that a store keeps, through a server of that release.
func (f fixture) fill(r release, s *rig.Server) expectations {
	want := expectations{Outcomes: map[string]string{}, Replies: map[string]any{}}
	g := r.front(s, rig.Envoy)[0]
	for _, write := range f.writes {
		write(s, g, &want)
	}
	for _, path := range []string{"/v1/revocations", "/v1/revocations?lifted=true", "/v1/audit", "/v1/sessions?user=offline"} {
		var reply any
		lab.Check(s.T, s.Call(http.MethodGet, path, nil, &reply))
		want.Replies[path] = reply
	}
	return want
}

var nextCentury = time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC).Unix()

func lasting(c claims) string {
	c["exp"] = nextCentury
	return lab.Mint(c)
}

func writeLevel0(s *rig.Server, g *rig.Gateway, want *expectations) {
	want.Unspent = lasting(claims{"sub": "offline"})
	want.LogoutToken = g.Post("/auth/logout-token", want.Unspent, "").Field("logout_token")
	s.AwaitDevices("offline", 1)

	withID, withoutID := lasting(claims{}), lasting(claims{"jti": nil})
	for raw, c := range map[string]struct {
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
		want.Outcomes[raw] = c.outcome
	}
	s.Lift(s.Revoke(service.Request{Kind: "ban", Value: "pardoned"}).ID)
	want.Outcomes[lasting(claims{"sub": "pardoned"})] = "allow"
	want.Outcomes[lasting(claims{"sub": 42, "token_version": 3})] = "allow"
}

func writeLevel1(s *rig.Server, g *rig.Gateway, want *expectations) {
	s.Revoke(claims{"kind": "signing-key", "value": token.KeySpec{Secret: lab.Secrets["old"]}.Fingerprint()})
	want.Outcomes[lab.TokenSpec{Key: "old", Claims: claims{"exp": nextCentury}}.Sign()] = "signing_key_revoked"

	s.Revoke(service.Request{Kind: "ban", By: "email", Value: "Eve@Example.com"})
	want.Outcomes[lasting(claims{"email": "eve@example.com"})] = "banned"
	s.Revoke(service.Request{Kind: "user", By: "email", Value: "dan@example.com"})
	want.Outcomes[lasting(claims{"email": "Dan@example.com"})] = "claim_revoked"

	s.Revoke(claims{"kind": "version", "value": "7", "version": 2})
	s.MustRun("undo", s.Revoke(claims{"kind": "version", "value": "7", "version": 9}).Write)
	want.Outcomes[lasting(claims{"sub": "7", "token_version": 1})] = "old_version"
	want.Outcomes[lasting(claims{"sub": "7", "token_version": 2})] = "allow"

	// Each of these ends an earlier login. They differ in what a refresh and a later login get.
	loggedIn := time.Now().Unix() - 600
	s.Revoke(service.Request{Kind: "user", Value: "demoted", Reason: "role_change"})
	g.Want(g.Post("/auth/logout", lasting(claims{"sid": "s2", "auth_time": loggedIn}), ""), "status 204")
	g.Want(g.Post("/users/1/password", lasting(claims{"sub": "careful", "auth_time": loggedIn}), ""), "allow")
	lab.NextSecond(s.T)
	now := time.Now().Unix()
	want.Outcomes[lasting(claims{"sub": "demoted", "auth_time": loggedIn})] = "user_revoked"
	want.Outcomes[lasting(claims{"sub": "demoted", "auth_time": loggedIn, "iat": now})] = "allow"
	want.Outcomes[lasting(claims{"sid": "s2", "auth_time": loggedIn, "iat": now})] = "session_revoked"
	want.Outcomes[lasting(claims{"sid": "s2", "auth_time": now, "iat": now})] = "allow"
	want.Outcomes[lasting(claims{"sub": "careful", "auth_time": loggedIn, "iat": now})] = "user_revoked"
	want.Outcomes[lasting(claims{"sub": "careful", "auth_time": now, "iat": now, "iss": "https://sts.example.com/"})] = "allow"

	lab.Await(s.T, "the provider has been called", func() bool { return s.Status().Issuers[0].Provider.Pending == 0 })
}

// writeTable gives a server the application's database that a fixture's digests are of.
func writeTable(s *rig.Server) {
	db := lab.Must(sql.Open("sqlite", s.Path("app.db")))
	defer db.Close()
	lab.Must(db.Exec(`CREATE TABLE users (id, password, role, active);
		INSERT INTO users VALUES (101, 'a', NULL, 1), ('Noë', 'b', 'staff', 1), ('Noë', 'b', 'admin', 1), ('idle', '', 0.5, 0)`))
}

func writeLevel2(s *rig.Server, _ *rig.Gateway, want *expectations) {
	s.AwaitSources("users")
	want.WatchedSince = s.Source("users").Table.WatchedSince
	want.Outcomes[lasting(claims{"sub": "Noë"})] = "allow"
	want.Outcomes[lasting(claims{"act": claims{"sub": "idle"}})] = "banned"

	now := time.Now().Unix()
	kept, gateway := lasting(claims{"sub": "forgetful", "iat": now}), *s.API
	gateway.Key = lab.GatewayKey
	call := check.Call{Method: "POST", Path: "/reset", PassedOn: now*1000 - 1, User: "forgetful", NewTokens: []string{kept}}
	lab.Check(s.T, gateway.Call(s.T.Context(), http.MethodPost, feed.ActionPath, nil, call, new(any)))
	want.Outcomes[kept] = "allow"
	want.Outcomes[lasting(claims{"sub": "forgetful", "iat": now})] = "user_revoked"
}

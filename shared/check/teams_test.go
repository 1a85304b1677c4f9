package check

import (
	"testing"

	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// teamsPolicy has a team that shares the issuer shop, one whose own issuer has the same key, and one without settings.
func teamsPolicy() *policy.Policy {
	p := testPolicy()
	twin := p.Issuers[0]
	twin.Name = "twin"
	twin.Team = "copying"
	p.Issuers = append(p.Issuers, twin)
	p.Teams = []policy.Team{
		{
			Name: "sharing", Version: "1", Hosts: []string{"a.example", "*.wide.example"}, SharedIssuers: []string{"shop"}, Places: p.Places,
			Forward: []policy.Forward{{Header: "X-Who", Claim: "sub"}}, Routes: []policy.Route{{Prefix: "/free", Auth: policy.AuthNone}},
		},
		{Name: "copying", Version: "1", Hosts: []string{"b.example", "b.wide.example", "*.c.wide.example", "[::1]"}, Places: p.Places},
		{Name: "broken", Hosts: []string{"broken.example"}},
	}
	return p
}

func requestTo(host, path, raw string) *Request {
	r := request(path, raw)
	r.Host = host
	return r
}

func TestEachSpellingOfAHostGetsItsTeamOrIsRefused(t *testing.T) {
	f := ready(t, teamsPolicy())
	for want, hosts := range map[string][]string{
		"sharing": {"a.example", "A.Example", "a.example:8443", "a.example.", "a.example.:80", "a.example:", "x.wide.example", "x.y.wide.example", "c.wide.example"},
		"copying": {"b.example", "B.WIDE.example:1", "x.c.wide.example.", "[::1]", "[::1]:80"},
		"":        {"", "example", "wide.example", "xa.example", "a.example.org", "127.0.0.1:80", "[::2]"},
	} {
		for _, host := range hosts {
			if got := f.checker.Rehearse(requestTo(host, "/", alice), start); got.Team != want || !got.Verdict.Allow {
				t.Errorf("%q: team %q, reason %q", host, got.Team, got.Verdict.Reason)
			}
		}
	}
	for _, host := range []string{
		"a.example..", ".a.example", "a..example", "a.example:1.b.example", "a.example:x", "a.example:1:2", "a.example:x@b.example", "b.example@a.example",
		"a.example,b.example", "a.example ", "a%2eexample", "[a.example]", "[::1", "b.example/.wide.example", "*.wide.example", "\u212a.wide.example", "\u023a\u023a",
	} {
		f.expect(requestTo(host, "/free", alice), start, BadHost)
	}
}

func TestATeamsRoutesApplyOnItsHostsAlone(t *testing.T) {
	f := ready(t, teamsPolicy())
	f.expect(requestTo("a.example", "/free", ""), start, "")
	f.expect(requestTo("b.example", "/free", ""), start, Missing)
	f.expect(requestTo("other.example", "/free", ""), start, Missing)
	f.expect(requestTo("other.example", "/open", ""), start, "")
	f.expect(requestTo("a.example", "/open", ""), start, Missing)
	f.expect(requestTo("broken.example", "/open", alice), start, NotReady)
}

func TestEachTeamReadsACachedTokenByItsOwnIssuers(t *testing.T) {
	f := ready(t, teamsPolicy())
	for round := 0; round < 2; round++ {
		for host, want := range map[string]string{"other.example": "shop X-User-Id", "a.example": "shop X-Who", "b.example": "twin"} {
			verdict := f.expect(requestTo(host, "/", alice), start, "")
			got := verdict.Issuer
			for _, header := range verdict.Set {
				got += " " + header.Name
			}
			if got != want {
				t.Errorf("%s: got %q, want %q", host, got, want)
			}
		}
	}
	if f.verified != 3 {
		t.Errorf("verified %d times", f.verified)
	}
	f.revoke(revocation.Ban, "alice", revocation.Forever)
	f.expect(requestTo("a.example", "/", alice), start, Banned)
	f.expect(requestTo("other.example", "/", alice), start, Banned)
	f.expect(requestTo("b.example", "/", alice), start, "")

	own, _ := f.checker.ForTeam("copying").Identify(alice)
	usual, _ := f.checker.Identify(alice)
	if _, reason := f.checker.ForTeam("broken").Identify(alice); own.Issuer != "twin" || usual.Issuer != "shop" || reason != NotReady {
		t.Errorf("got %v, %v and %q", own, usual, reason)
	}
}

func TestAnUnchangedTeamGetsWhatElseHasChanged(t *testing.T) {
	f := ready(t, teamsPolicy())
	f.expect(requestTo("a.example", "/", alice), start, "")
	p := teamsPolicy()
	p.Issuers[0].Keys = nil
	f.setPolicy(p)
	f.expect(requestTo("a.example", "/", alice), start, BadSignature)
	f.expect(requestTo("a.example", "/free", ""), start, "")

	p = teamsPolicy()
	p.WhenStale = policy.StaleAllow
	f.setPolicy(p)
	f.checker.SetFreshUntil(start.Add(-1e9))
	f.expect(requestTo("b.example", "/", alice), start, "")
}

func TestAGatewaysOwnDemandsHoldForCachedTokensAndLoosenNothing(t *testing.T) {
	f := ready(t, testPolicy())
	usual, reader := f.checker, mint.Token(`{"sub":"bob","iat":1000,"exp":2000,"aud":"api","scope":"read"}`)
	for _, c := range []struct {
		route     policy.GatewayRoute
		path, raw string
		want      Reason
	}{
		{policy.GatewayRoute{Audiences: []string{"web, api"}}, "/", reader, ""},
		{policy.GatewayRoute{Audiences: []string{"web"}}, "/", reader, WrongAudience},
		{policy.GatewayRoute{Issuers: []string{"shop"}}, "/", reader, ""},
		{policy.GatewayRoute{Issuers: []string{"staff"}}, "/optional", reader, WrongIssuer},
		{policy.GatewayRoute{Issuers: []string{"staff"}}, "/open", "", ""},
		{policy.GatewayRoute{RequireScopes: []string{"read"}}, "/", reader, ""},
		{policy.GatewayRoute{RequireScopes: []string{"read,write"}}, "/", reader, InsufficientScope},
		{policy.GatewayRoute{RequireScopes: []string{"read"}}, "/open", "", Missing},
		{policy.GatewayRoute{Auth: policy.AuthRequired}, "/optional", "", Missing},
		{policy.GatewayRoute{Auth: policy.AuthOptional}, "/open", "x", Malformed},
		{policy.GatewayRoute{Auth: policy.AuthNone}, "/", "", Missing},
	} {
		clean, err := c.route.Clean()
		if err != nil {
			t.Fatal(err)
		}
		f.checker = usual
		f.expect(request("/", reader), start, "")
		f.checker = usual.OnRoute(clean)
		f.expect(request(c.path, c.raw), start, c.want)
		f.expect(request(c.path, c.raw), start, c.want)
	}
	for _, wrong := range []policy.GatewayRoute{{Auth: "yes"}, {Audiences: []string{" "}}, {RequireScopes: []string{"a b"}}, {Auth: policy.AuthNone, RequireScopes: []string{"a"}}} {
		if _, err := wrong.Clean(); err == nil {
			t.Errorf("%v is accepted", wrong)
		}
	}
}

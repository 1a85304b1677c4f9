package fleet

import (
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

func TestServersThatDifferOnOneTeamServeTheOthersAsUsual(t *testing.T) {
	t.Parallel()
	redis := lab.StartRedis(t)
	onRedis := func(name string) *rig.Server {
		return rig.NewTeams(t, "\nlisten:", "\nname: "+name+"\nstore: {url: '"+redis.URL()+"'}\nlisten:")
	}
	a, b := onRedis("a"), onRedis("b")
	rig.StartAll(a, b)
	envoy := b.FrontTeams("support.example.com", rig.TeamsEnvoy)[0]
	logOutAt := func(host string) string {
		stranger := lab.TokenSpec{Key: "stranger", Claims: lab.Claims{"iss": "https://" + host}}.Sign()
		return envoy.SendRaw("POST", "/logout", host, []string{"Authorization: Bearer " + stranger, "Content-Length: 0"}).Outcome()
	}

	// Only one server has the team's new claims, so the other must not write that team's records, or vouch for its tokens.
	a.EditTeam("billing", "    secret_file", "    claims: {user: uid}\n    secret_file")
	lab.Await(t, "the other server notices", func() bool {
		_, err := b.TryRevoke(lab.Claims{"kind": "token", "issuer": "billing", "value": "t"})
		return err != nil && strings.Contains(err.Error(), "another server has stored other") && logOutAt("billing.example.com") == "unavailable"
	})
	if got := logOutAt("support.example.com"); got != "status 204" {
		t.Errorf("a logout at another team: got %s", got)
	}

	// Another team's edit there neither takes the team's old version away, nor stores it again.
	a.Revoke(lab.Claims{"kind": "ban", "issuer": "billing", "value": "7"})
	if b.EditTeam("support", "/help/", "/docs/"); b.Team("billing").Version == "" {
		t.Errorf("got %+v", b.Team("billing"))
	}
	b.Revoke(lab.Claims{"kind": "ban", "issuer": "support", "value": "eve"})
	envoy.Want(envoy.GetAt("support.example.com", "/orders", lab.MintFor("support", lab.Claims{"sub": "eve"})), "banned")

	// While Redis is down, a team's routes still reload. Another team's new issuer waits for Redis.
	b.EditTeam("billing", "    secret_file", "    claims: {user: uid}\n    secret_file")
	redis.Kill()
	lab.PlaceTeam(t, b.Dir, "billing", "    secret_file", "    claims: {user: uid}\n    leeway: 5s\n    secret_file")
	lab.Await(t, "the edit is put off", func() bool { return b.Team("billing").Problems != nil })
	lab.PlaceTeam(t, b.Dir, "support", "/help/", "/faq/")
	lab.Await(t, "the route applies", func() bool { return envoy.GetAt("support.example.com", "/faq/", "").Outcome() == "allow" })
	lab.Check(t, redis.Restart())
	lab.Await(t, "the edit applies", func() bool { return b.Team("billing").Problems == nil })
}

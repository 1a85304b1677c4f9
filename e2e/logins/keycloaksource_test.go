package logins

import (
	"fmt"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

func TestTheSourceNamesEachStepThatIsMissing(t *testing.T) {
	t.Parallel()
	s, printed := initialised(t)
	for _, step := range []string{"Partial import", "User events settings", "Admin events settings"} {
		if !strings.Contains(printed, step) || strings.Contains(printed, strings.TrimSpace(s.server.Read("data/provider.secret"))) {
			t.Errorf("init printed:\n%s", printed)
		}
	}
	if validated := s.server.MustRun("validate"); strings.Contains(validated, "warning") || !strings.Contains(validated, "A refresh cannot escape") {
		t.Error(validated)
	}
	lab.Check(t, rig.FitsSchema(t, s.server.Read("rescind.yaml")))
	s.server.Start()
	s.server.AwaitSourceError("keycloak", "check client_id and client_secret")

	s.Admin("POST", "/partialImport", strings.Replace(s.server.Read("data/keycloak-client.json"), `"manage-users", "view-clients", "view-events"`, "", 1))
	s.server.AwaitSourceError("keycloak", "the role view-events")
	s.server.Revoke(service.Request{Kind: "user", Value: service.Text(s.NewUser().UserID)})
	if problem := s.server.Status().Issuers[0].Provider.Problem; !strings.Contains(problem, "the role manage-users") {
		t.Errorf("the provider's problem is %q", problem)
	}

	s.importClient()
	s.server.AwaitSourceError("keycloak", "admin events are off")
	s.Admin("PUT", "/events/config", claims{"adminEventsEnabled": true})
	s.server.AwaitSourceError("keycloak", "user events are off")
	s.Admin("PUT", "/events/config", claims{"adminEventsEnabled": true, "eventsEnabled": true, "enabledEventTypes": []string{"LOGOUT", "REVOKE_GRANT"}})
	s.server.AwaitSourceError("keycloak", "[UPDATE_CREDENTIAL] are not saved")
	s.Admin("PUT", "/events/config", claims{"adminEventsEnabled": true, "eventsEnabled": true, "enabledEventTypes": []string{}})
	s.server.AwaitSources("keycloak")
	if shown := s.server.MustRun("sources"); !strings.Contains(shown, "(over; last at 2") {
		t.Error(shown)
	}
	lab.Await(t, "the call that waited", func() bool { return s.server.Status().Issuers[0].Provider.Pending == 0 })

	// This realm leaves representations out, so the source has to ask.
	s.gateways = s.server.Front(rig.BothGateways()...)
	user := s.NewUser()
	tokens := user.LogIn()
	s.Admin("PUT", "/users/"+user.UserID, claims{"enabled": false})
	rig.ExpectSoon(t, s.gateways, "/orders", tokens.Access, "banned")
}

func TestOneServerFollowsTheRealmAndAnotherGoesOnAfterABurst(t *testing.T) {
	t.Parallel()
	s, _ := initialised(t, "path: data ", "url: "+lab.StartRedis(t).URL()+" ")
	s.importClient()
	s.keepEvents()
	b := rig.Newcomer(t, rig.Binary)
	lab.Check(t, os.CopyFS(b.Path("data"), os.DirFS(s.server.Path("data"))))
	policy := s.server.Read("rescind.yaml")
	for _, port := range []int{site.GRPCPort, site.HTTPPort, site.APIPort} {
		policy = strings.Replace(policy, s.server.Address(port), b.Address(port), 1)
	}
	b.Write("rescind.yaml", policy)
	b.API.Key = s.server.API.Key

	s.server.Start()
	s.server.AwaitSources("keycloak")
	b.Start()
	lab.Await(t, "the second server stands by", func() bool { return b.Source("keycloak").State == "standby" })
	lab.Check(t, b.Stop())
	s.server.Kill()

	// No server sees these, and the last is on the third page.
	first, busy, last := s.NewUser(), s.NewUser(), s.NewUser()
	tokens := []rig.Tokens{first.LogIn(), busy.LogIn(), last.LogIn()}
	s.Admin("POST", "/users/"+first.UserID+"/logout", nil)
	oldest := time.Now()
	for i := range 410 {
		s.Admin("PUT", "/users/"+busy.UserID, claims{"enabled": true, "firstName": fmt.Sprint("Name", i)})
	}
	s.Admin("POST", "/users/"+last.UserID+"/logout", nil)
	lab.Await(t, "a source that began anew would miss the first", func() bool { return time.Since(oldest) > 11*time.Second })

	b.Start()
	gateways := b.Front(rig.Envoy)
	rig.ExpectSoon(t, gateways, "/orders", tokens[2].Access, "user_revoked")
	rig.Expect(t, gateways, tokens[0].Access, "user_revoked")
	rig.Expect(t, gateways, tokens[1].Access, "allow")
}

func TestKeycloaksOtherEventsEndWhatTheyShould(t *testing.T) {
	t.Parallel()
	s := openShop(t)
	role := "[" + s.Admin("GET", "/roles/staff", nil).Body + "]"
	member, outsider := s.NewUser(), s.NewUser()
	parent := s.Create("/groups", claims{"name": "parent"})
	child := s.Create("/groups/"+parent+"/children", claims{"name": "child"})
	s.Admin("POST", "/groups/"+parent+"/role-mappings/realm", role)
	s.Admin("PUT", "/users/"+member.UserID+"/groups/"+child, nil)
	theirs, others := member.LogIn(), outsider.LogIn()
	refreshes := func(user *rig.Browser, tokens *rig.Tokens) {
		t.Helper()
		s.awaitRejection(*tokens)
		lab.NextSecond(t)
		*tokens = user.Refresh(*tokens)
		s.expect(*tokens, "allow")
	}

	s.Admin("DELETE", "/groups/"+parent+"/role-mappings/realm", role)
	refreshes(member, &theirs)
	s.Admin("DELETE", "/users/"+member.UserID+"/groups/"+child, nil)
	refreshes(member, &theirs)
	s.Post("revoke", "web", url.Values{"token": {theirs.Access}})
	refreshes(member, &theirs)
	s.expect(others, "allow")
	s.Admin("DELETE", "/roles/staff", nil)
	refreshes(outsider, &others)

	id := s.NewClient("service", nil)
	own := rig.TokensIn(s.Post("token", "service", url.Values{"grant_type": {"client_credentials"}}))
	s.expect(own, "allow")
	s.Admin("DELETE", "/clients/"+id, nil)
	s.awaitRejection(own)
	s.expect(others, "allow")
}

func TestUnlockingAUserBansNobody(t *testing.T) {
	t.Parallel()
	s := openShop(t)
	s.Admin("PUT", "", claims{"bruteForceProtected": true, "failureFactor": 1, "waitIncrementSeconds": 600})
	user := s.NewUser()
	tokens := user.LogIn()
	s.Post("token", "web", url.Values{"grant_type": {"password"}, "username": {user.Username}, "password": {"a wrong one"}})
	lab.Await(t, "the user is locked out", func() bool {
		return strings.Contains(s.Admin("GET", "/attack-detection/brute-force/users/"+user.UserID, nil).Body, `"disabled":true`)
	})

	// The user's own event would end a wrong ban again, unless both are in one batch. So look at the trail.
	s.Admin("PUT", "/users/"+user.UserID, claims{"enabled": true})
	if events := s.Admin("GET", "/admin-events?resourceTypes=USER_LOGIN_FAILURE", nil).Body; !strings.Contains(events, "users/"+user.UserID) {
		t.Fatalf("Keycloak has no event of the unlocking: %s", events)
	}
	s.catchUp()
	s.expect(tokens, "allow")
	if events := s.server.Audit("user=" + user.UserID); len(events) > 0 {
		t.Errorf("the trail has %+v", *events[0])
	}

	s.Admin("DELETE", "/users/"+user.UserID, nil)
	rig.ExpectSoon(t, s.gateways, "/orders", tokens.Access, "banned")
}

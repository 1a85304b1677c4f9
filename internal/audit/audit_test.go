package audit_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
)

func TestTheTrailTellsWhoDidWhatAndCanBeSearched(t *testing.T) {
	t.Parallel()
	s := local.Start(t, "routes:", "routes:\n  - {path: /pay, step_up: true}")
	const user = "secret-name"
	g, token := s.Client, lab.Mint(lab.Claims{"sub": user, "sid": "s-" + user})
	g.Want(g.Get("/pay", token), "step_up_required")
	lab.Await(t, "the refusal is audited", func() bool { return len(s.Audit("user="+user)) == 1 })
	g.Want(g.LogOutAll(token), "step_up_required")
	lab.Await(t, "the refusal is audited", func() bool { return len(s.Audit("user="+user)) == 2 })
	for range 2 {
		g.Want(g.Post("/auth/logout", token, "", "User-Agent: <b>app</b>", "X-Device-Id: phone-1"), "status 204")
	}
	g.Want(g.Post("/auth/logout", "", ""), "status 204")
	const ban = `{"kind":"ban","value":"` + user + `","reason":"security_incident","metadata":{"ticket":7}}`
	id := lab.Send("POST", s.API.Server+"/v1/revocations", lab.AdminKey, ban, "X-Request-Id: r-1").Field("id")
	lab.Check(t, s.Call("DELETE", "/v1/revocations/"+id+"?note=a+mistake", nil, new(any)))

	var trail strings.Builder
	events := s.Audit("user=" + user)
	for _, e := range events {
		var metadata lab.Claims
		_ = json.Unmarshal(e.Metadata, &metadata)
		delete(metadata, "path")
		fmt.Fprintln(&trail, e.Event, e.Result, e.Risk, e.Actor, e.Reason, len(e.Records), metadata, e.RequestID != "")
	}
	if want := `lifted success MEDIUM_RISK ops admin_action 1 map[note:a mistake] true
revoked success HIGH_RISK ops security_incident 1 map[ticket:7] true
logout success LOW_RISK (user) logout 2 map[device_id:phone-1 user_agent:<b>app</b>] true
` + strings.Repeat("step_up_refused refused MEDIUM_RISK (user)  0 map[user_agent:Go-http-client/1.1] true\n", 2); trail.String() != want {
		t.Fatalf("the trail is:\n%s", &trail)
	}
	for query, want := range map[string]int{
		"request_id=r-1": 1, "record=" + id: 2, "user=" + events[0].Pseudonym: 5,
		"user=" + user + "&since=1h&actor=ops": 2, "user=" + user + "&until=1h": 0,
	} {
		if found := len(s.Audit(query)); found != want {
			t.Errorf("%s finds %d events, want %d", query, found, want)
		}
	}
	if log := s.Log(); strings.Contains(log, user) || !strings.Contains(log, events[0].Pseudonym) {
		t.Errorf("the log has:\n%s", log)
	}
}

func TestChangesOfPolicyAreAuditedAndTheTrailIsTrimmed(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	lab.Await(t, "the start is audited", func() bool { return len(s.Audit("")) == 1 })
	s.Reload("issuers:", "broken")
	s.Reload()
	if changes := s.Audit("event=policy_changed"); len(changes) != 3 || changes[0].Result != "success" || changes[1].Result != "refused" {
		t.Errorf("%d changes of policy", len(changes))
	}
	s.Stop()
	s = local.StartIn(t, s.Dir, "routes:", "audit: {max_events: 2}\nroutes:")
	lab.Await(t, "the trail is trimmed", func() bool { return len(s.Audit("")) == 2 })
}

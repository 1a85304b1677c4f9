package operators

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
)

// A receiver takes webhooks, and keeps those whose signatures verify.
type receiver struct {
	port int

	mu     sync.Mutex
	events []*audit.Event
	// answer, if set, gives the status for an event.
	answer func(*audit.Event) int
}

func (r *receiver) start(t *testing.T) {
	listener := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body := lab.Must(io.ReadAll(request.Body))
		var payload struct {
			Type string
			Data *audit.Event
		}
		if err := lab.Must(standardwebhooks.NewWebhook(lab.HookSecret)).Verify(body, request.Header); err != nil || json.Unmarshal(body, &payload) != nil ||
			payload.Type != string(payload.Data.Event) || request.Header.Get("Webhook-Id") != payload.Data.ID {
			t.Errorf("a bad delivery: %v, %s", err, body)
			return
		}
		status := http.StatusNoContent
		if r.answer != nil {
			status = r.answer(payload.Data)
		}
		if w.WriteHeader(status); status == http.StatusNoContent {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.events = append(r.events, payload.Data)
		}
	}))
	listener.Listener.Close()
	listener.Listener = lab.Must(net.Listen("tcp", proc.Address(r.port)))
	listener.Start()
	t.Cleanup(listener.Close)
}

func (r *receiver) users() (users []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.events {
		users = append(users, e.User)
	}
	return users
}

// edit adds the receiver to a policy, with another secret beside its own as during a rotation.
func (r *receiver) edit(filter string) []string {
	other := base64.StdEncoding.EncodeToString(lab.Secrets["stranger"])
	return []string{"routes:", fmt.Sprintf("webhooks:\n  - {name: alerts, url: 'http://%s/hush', secret: ['%s', '%s'], %s}\nroutes:", proc.Address(r.port), other, lab.HookSecret, filter)}
}

func TestAnAlertQueuedWhileItsReceiverIsDownArrivesAfterARestart(t *testing.T) {
	t.Parallel()
	r := &receiver{port: proc.FreePort()}
	s := rig.StartExample(t, r.edit("min_risk: HIGH_RISK")...)
	for _, g := range s.Front(rig.BothGateways()...) {
		g.Want(g.Post("/auth/logout", lab.JustLoggedIn("routine"), ""), "status 204")
		g.Want(g.LogOutAll(lab.JustLoggedIn(g.Name)), "status 200")
	}
	lab.Await(t, "a failed delivery", func() bool { return strings.Contains(s.Log(), "a delivery failed") })
	if strings.Contains(s.Log(), "hush") {
		t.Error("the receiver's path is in the log")
	}

	s.Kill()
	r.start(t)
	s.Start()
	lab.Await(t, "the alerts", func() bool { return slices.Equal(r.users(), []string{"envoy", rig.Traefik.Name}) })
}

func TestAFleetSendsEachEventOnceAndNoReceiverDelaysALogout(t *testing.T) {
	t.Parallel()
	released := make(chan struct{})
	r := &receiver{port: proc.FreePort(), answer: func(*audit.Event) int {
		<-released
		return http.StatusNoContent
	}}
	r.start(t)
	a, b := rig.StartPair(t, lab.StartRedis(t).URL(), r.edit("events: [logout]")...)
	gateways := append(a.Front(rig.Compiled), b.Front(rig.Compiled)...)
	for i, user := range []string{"0", "1", "2", "3"} {
		g := gateways[i%2]
		g.Want(g.Post("/auth/logout", lab.Mint(claims{"sub": user}), ""), "status 204")
		a.Revoke(service.Request{Kind: "ban", Value: "unwanted"})
	}
	close(released)
	lab.Await(t, "the last event", func() bool { return slices.Contains(r.users(), "3") })
	if got := fmt.Sprint(r.users()); got != "[0 1 2 3]" {
		t.Errorf("got %s", got)
	}
}

// The tests beside internal/audit have what the trail holds. This is what only a gateway can give it.
func TestEachGatewayTellsTheAuditTrailOfTheClient(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "routes:", "routes:\n  - {path: /pay, step_up: true}")
	for _, g := range s.Front(rig.BothGateways()...) {
		user := lab.Unique()
		token := lab.Mint(claims{"sub": user})
		g.Want(g.Get("/pay", token), "step_up_required")
		lab.Await(t, "the refusal is audited", func() bool { return len(s.Audit("user="+user)) == 1 })
		g.Want(g.Post("/auth/logout", token, "", "User-Agent: <b>app</b>", "X-Device-Id: phone-1"), "status 204")
		var client struct {
			Agent  string `json:"user_agent"`
			Device string `json:"device_id"`
		}
		logout := s.Audit("user=" + user)[0]
		if _ = json.Unmarshal(logout.Metadata, &client); client.Agent != "<b>app</b>" || client.Device != "phone-1" || logout.RequestID == "" {
			t.Errorf("%s: got %+v", g.Name, logout)
		}
	}
}

func TestTheCommandLineSearchesTheTrailAndNotesALift(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	s.MustRun("lift", s.Revoke(service.Request{Kind: "ban", Value: "mallory", Reason: "security_incident"}).ID, "--note", "a mistake")
	if printed := s.MustRun("audit", "--user", "mallory", "--risk", "HIGH_RISK"); strings.Count(printed, "\n") != 2 || !strings.Contains(printed, "security_incident") {
		t.Errorf("the command printed:\n%s", printed)
	}
	if lifted := s.Audit("event=lifted")[0]; string(lifted.Metadata) != `{"note":"a mistake"}` {
		t.Errorf("got %+v", lifted)
	}
}

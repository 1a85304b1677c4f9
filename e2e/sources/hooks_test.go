package sources

import (
	"regexp"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
)

// The tests beside internal/source have what each delivery means. These need more.

const senderSecret = "a-sender's-own-secret-0123456789"

// supabaseHook is a source that needs no signature.
var supabaseHook = lab.WithSources(`{name: db, type: supabase, secret: "` + senderSecret + `"}`)

func deliver(s *rig.Server, secret, body string) lab.Answer {
	return s.Hook("db", body, "Authorization: Bearer "+secret)
}

func TestADeliveryReachesEveryGatewayAndShowsOnTheCommandLine(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, supabaseHook...)
	gateways := s.Front(rig.BothGateways()...)
	const body = `{"type":"DELETE","table":"users","old_record":{"id":"who-left"}}`
	shows := func(row string) {
		t.Helper()
		if table := s.MustRun("sources"); !regexp.MustCompile(`(?m)^db +supabase +`+row).MatchString(table) || strings.Contains(table, "who-") {
			t.Errorf("want %s in:\n%s", row, table)
		}
	}
	shows("waiting")
	deliver(s, "wrong", body)
	shows("failing .* not this source's secret")
	deliver(s, senderSecret, body)
	shows("ok")
	rig.ExpectOf(t, gateways, claims{"sub": "who-left"}, "banned")
	rig.Expect(t, gateways, lab.Mint(nil), "allow")
}

func TestADeliveryThatIsNotStoredIsToBeSentAgain(t *testing.T) {
	t.Parallel()
	wire := lab.NewLink(t, lab.StartRedis(t).Port)
	a, b := rig.StartPair(t, "redis://"+proc.Address(wire.Port), supabaseHook...)
	const body = `{"type":"UPDATE","table":"users","old_record":{"id":"alice","email":"a"},"record":{"id":"alice","email":"b"}}`
	wire.Sever()
	if got := deliver(a, senderSecret, body); got.Status != 503 || got.Header.Get("Retry-After") == "" {
		t.Errorf("got %+v", got)
	}
	wire.Restore()

	// The second server goes by the first's time of arrival.
	var cutOffs [2]service.User
	for i, s := range []*rig.Server{a, b} {
		lab.Await(t, "the delivery is taken", func() bool { return deliver(s, senderSecret, body).Status == 204 })
		lab.Check(t, s.Call("GET", "/v1/users/alice", nil, &cutOffs[i]))
	}
	if cutOffs[0].RevokedBefore.IsZero() || !cutOffs[0].RevokedBefore.Equal(cutOffs[1].RevokedBefore) {
		t.Errorf("got %+v", cutOffs)
	}
}

package fleet

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

// A history is what clients asked of a fleet, and what they were told.
type history struct {
	mu     sync.Mutex
	bans   []*ban
	probes []probe
}

// A ban is of a user of its own. A zero time means never.
type ban struct {
	id, token                  string
	acknowledged, confirmed    time.Time
	liftSent, liftAcknowledged time.Time
}

type probe struct {
	ban            *ban
	gateway        string
	sent, answered time.Time
	outcome        string
}

// write bans a new user through some server, and sometimes lifts that through some other.
func (h *history) write(random *rand.Rand, servers []*rig.Server) {
	user := lab.Unique()
	receipt, err := servers[random.IntN(len(servers))].TryRevoke(service.Request{Kind: "ban", Value: service.Text(user)})
	if err != nil {
		return // Nothing was promised.
	}
	b := &ban{id: receipt.ID, token: lab.Mint(claims{"sub": user}), acknowledged: time.Now()}
	if receipt.Confirmed {
		b.confirmed = b.acknowledged
	}
	if random.IntN(5) == 0 {
		b.liftSent = time.Now()
		if servers[random.IntN(len(servers))].Call(http.MethodDelete, "/v1/revocations/"+b.id, nil, &receipt) == nil {
			b.liftAcknowledged = time.Now()
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.bans = append(h.bans, b)
}

// probe tries a banned token, most often a recent one, on every gateway.
func (h *history) probe(random *rand.Rand, gateways []*rig.Gateway) {
	h.mu.Lock()
	bans := h.bans
	h.mu.Unlock()
	if len(bans) == 0 {
		return
	}
	h.try(bans[len(bans)-1-random.IntN(1+random.IntN(len(bans)))], gateways)
}

func (h *history) try(b *ban, gateways []*rig.Gateway) {
	for _, g := range gateways {
		p := probe{ban: b, gateway: g.Name, sent: time.Now(), outcome: g.Get("/orders", b.token).Outcome()}
		p.answered = time.Now()
		h.mu.Lock()
		h.probes = append(h.probes, p)
		h.mu.Unlock()
	}
}

func (h *history) length() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.bans)
}

// violations holds a finished history to the promises, given the records that are left at its end.
func (h *history) violations(t *testing.T, left map[string]service.Revocation) map[string][]string {
	found := map[string][]string{}
	confirmed, lifted := 0, 0
	for _, b := range h.bans {
		_, inForce := left[b.id]
		if b.liftSent.IsZero() && !inForce {
			found["lost"] = append(found["lost"], b.id)
		}
		if !b.liftAcknowledged.IsZero() {
			if lifted++; inForce {
				found["lift undone"] = append(found["lift undone"], b.id)
			}
		}
		if !b.confirmed.IsZero() {
			confirmed++
		}
	}

	// A token must stay dead from its confirmation, and on each gateway from its first rejection there.
	rejected, outcomes := map[string]time.Time{}, map[string]int{}
	for _, p := range h.probes {
		outcomes[p.outcome]++
		key := p.gateway + " " + p.ban.id
		since, seen := rejected[key]
		if !seen && p.outcome == "banned" {
			rejected[key] = p.answered
		}
		dead := !p.ban.confirmed.IsZero() || (seen && p.sent.After(since))
		if p.outcome == "allow" && dead && p.ban.liftSent.IsZero() {
			found["revived"] = append(found["revived"], fmt.Sprint(key, " at ", p.sent.Format(time.StampMilli)))
		}
	}
	t.Logf("%d bans acknowledged, %d confirmed, %d lifted; probes: %v", len(h.bans), confirmed, lifted, outcomes)
	if confirmed == 0 || lifted == 0 || outcomes["banned"] == 0 {
		t.Error("the history is too thin to show anything")
	}
	return found
}

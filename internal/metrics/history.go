package metrics

import (
	"strings"
	"sync"
	"time"

	"github.com/rescind/rescind/config"
)

const (
	step      = 10 * time.Second
	maxPoints = int(time.Hour / step)
)

// History is the fleet's verdicts over the last hour, as far as this server has seen them.
type History struct {
	mu     sync.Mutex
	steps  []counted
	totals map[string]map[string]int64
}

// counted is what has been added to the totals in one step.
type counted struct {
	at       time.Time
	verdicts map[string]int64
}

// Series is a history, oldest first. Its last point is still growing.
type Series struct {
	StepSeconds int     `json:"step_seconds"`
	Points      []Point `json:"points"`
}

// Point is one step. Rejected and Shadowed go by reason.
type Point struct {
	At       time.Time        `json:"at"`
	Admitted int64            `json:"admitted"`
	Rejected map[string]int64 `json:"rejected"`
	Shadowed map[string]int64 `json:"shadowed"`
}

// OfIssuer and an issuer's name go before the name of a verdict, in the totals of that issuer alone.
const OfIssuer = "@"

// Sample takes each server's totals, and puts what has been added since the last call in the present step.
func (h *History) Sample(now time.Time, totals map[string]map[string]int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if at := now.UTC().Truncate(step); len(h.steps) == 0 || at.After(h.steps[len(h.steps)-1].at) {
		h.steps = append(h.steps, counted{at, map[string]int64{}})
		h.steps = h.steps[max(0, len(h.steps)-maxPoints):]
	}
	for server, verdicts := range totals {
		before, known := h.totals[server]
		for name, total := range verdicts {
			if known && total > before[name] { // The totals of a server that is new here may go back a long way.
				h.steps[len(h.steps)-1].verdicts[name] += total - before[name]
			}
		}
	}
	h.totals = totals
}

// Series returns the whole history for a nil scope. For any other, it counts only requests with a genuine token of the scope's issuers.
func (h *History) Series(scope *config.Scope) Series {
	h.mu.Lock()
	defer h.mu.Unlock()
	points := make([]Point, len(h.steps))
	for i, counted := range h.steps {
		points[i] = Point{At: counted.at, Rejected: map[string]int64{}, Shadowed: map[string]int64{}}
		for name, n := range counted.verdicts {
			ofIssuer, isOfIssuer := strings.CutPrefix(name, OfIssuer)
			if issuer, verdict, _ := strings.Cut(ofIssuer, " "); isOfIssuer && scope != nil && scope.Has(issuer) {
				points[i].add(verdict, n)
			} else if !isOfIssuer && scope == nil {
				points[i].add(name, n)
			}
		}
	}
	return Series{StepSeconds: int(step.Seconds()), Points: points}
}

func (p *Point) add(name string, n int64) {
	switch verdict, reason, _ := strings.Cut(name, " "); verdict {
	case "deny":
		p.Rejected[reason] += n
	case "shadow":
		p.Shadowed[reason] += n
	case "allow":
		p.Admitted += n
	}
}

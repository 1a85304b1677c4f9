package check

import (
	"strings"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/internal/find"
)

// Counts is what a gateway has done since it was last asked.
type Counts struct {
	// Verdicts go by outcome, and then a space and the reason if there is one.
	Verdicts map[string]int64 `json:"verdicts,omitempty"`
	// Durations and Shadowed are samples.
	Durations []time.Duration `json:"durations,omitempty"`
	Shadowed  []Shadowed      `json:"shadowed,omitempty"`
}

// Shadowed is a request that only shadow mode admitted.
type Shadowed struct {
	Reason Reason `json:"reason"`
	Method string `json:"method"`
	Host   string `json:"host"`
	// Section is the path's first segment. The rest often holds ids and secrets.
	Section string `json:"section"`
	Issuer  string `json:"issuer,omitempty"`
	User    string `json:"user,omitempty"`
}

const (
	// timeEvery has checks timed during one millisecond in so many.
	timeEvery    = 64
	maxDurations = 100
	// shadowedEvery bounds what a flood can put in the log.
	shadowedEvery = 100 * time.Millisecond
	maxShadowed   = 20
)

// A tally holds all but the count of admissions, which needs no lock.
type tally struct {
	mu           sync.Mutex
	counts       *Counts
	lastShadowed time.Time
}

func newTally() *tally {
	return &tally{counts: &Counts{Verdicts: map[string]int64{}}}
}

func noteDuration(t *tally, start time.Time) {
	taken := time.Since(start)
	t.mu.Lock()
	if len(t.counts.Durations) < maxDurations {
		t.counts.Durations = append(t.counts.Durations, taken)
	}
	t.mu.Unlock()
}

// count returns the verdict.
func count(c *Checker, r *Request, verdict *Verdict) *Verdict {
	if verdict.Allow && verdict.Reason == "" {
		c.admitted.Add(1)
	} else if !verdict.Unfinished {
		countOther(c.tally, r, verdict)
	}
	return verdict
}

func countOther(t *tally, r *Request, verdict *Verdict) {
	name := verdict.Outcome()
	if !verdict.Answers {
		name += " " + string(verdict.Reason)
	}
	t.mu.Lock()
	t.counts.Verdicts[name]++
	if verdict.Allow {
		t.sampleLocked(r, verdict)
	}
	t.mu.Unlock()
}

func (t *tally) sampleLocked(r *Request, shadowed *Verdict) {
	if len(t.counts.Shadowed) < maxShadowed && time.Since(t.lastShadowed) >= shadowedEvery {
		t.lastShadowed = time.Now()
		section, _, _ := strings.Cut(strings.TrimPrefix(r.Path, "/"), "/")
		t.counts.Shadowed = append(t.counts.Shadowed, Shadowed{
			Reason: shadowed.Reason, Method: brief(r.Method), Host: brief(r.Host), Section: "/" + brief(section), Issuer: shadowed.Issuer, User: shadowed.User,
		})
	}
}

// brief leaves out text that is long enough to be a token.
func brief(text string) string {
	if len(text) >= find.ShortestToken {
		return "(long)"
	}
	return strings.Clone(text)
}

// TakeCounts returns the counts, and starts anew.
func (c *Checker) TakeCounts() *Counts {
	c.tally.mu.Lock()
	defer c.tally.mu.Unlock()
	counts := c.tally.counts
	c.tally.counts = &Counts{Verdicts: map[string]int64{}}
	if admitted := c.admitted.Swap(0); admitted > 0 {
		counts.Verdicts["allow"] += admitted
	}
	return counts
}

// ReturnCounts takes back those that could not be delivered, less the samples.
func (c *Checker) ReturnCounts(counts *Counts) {
	c.tally.mu.Lock()
	defer c.tally.mu.Unlock()
	for name, n := range counts.Verdicts {
		c.tally.counts.Verdicts[name] += n
	}
}

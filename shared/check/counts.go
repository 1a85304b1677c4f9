package check

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/internal/stats"
)

// Counts is what a gateway has done since it was last asked.
type Counts struct {
	// Verdicts go by outcome, and then a space and the reason if there is one.
	Verdicts map[string]int64 `json:"verdicts,omitempty"`
	// ByIssuer has those of genuine tokens again, each after its issuer's name and a space.
	ByIssuer map[string]int64 `json:"by_issuer,omitempty"`
	// Dropped counts the revocations that the gateway owed, and has had no room for or has given up.
	Dropped int64 `json:"dropped,omitempty"`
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

// timeEvery has checks timed during one millisecond in so many.
const timeEvery = 64

// observations are what a server asks a gateway for, as Counts and Findings.
type observations struct {
	// admitted has an *atomic.Int64 for each issuer, and under "" for requests without a token. It is apart
	// from the other verdicts, so that a cached admission needs no lock.
	admitted *sync.Map
	dropped  *atomic.Int64
	// verdicts go by an issuer, a space and the verdict. The issuer is "" unless the token is genuine.
	verdicts  *stats.Counter
	durations *stats.Sample
	shadowed  *stats.Sample
	tokens    *stats.Sample
	hits      *stats.Hits
}

func newObservations() *observations {
	return &observations{
		admitted: &sync.Map{}, dropped: &atomic.Int64{}, verdicts: stats.NewCounter(), hits: stats.NewHits(), durations: stats.NewSample(100, 100, 0),
		shadowed: stats.NewSample(20, 1, 100*time.Millisecond), tokens: stats.NewSample(16, 16, 10*time.Second),
	}
}

func (o *observations) admittedOf(issuer string) *atomic.Int64 {
	count, found := o.admitted.Load(issuer)
	if !found {
		count, _ = o.admitted.LoadOrStore(issuer, &atomic.Int64{})
	}
	return count.(*atomic.Int64)
}

func recordDuration(seen *observations, start time.Time) {
	seen.durations.Offer(time.Since(start), 0)
}

func (c *Checker) count(r *Request, verdict *Verdict, now int64) {
	switch {
	case verdict.Unfinished:
	case verdict.Answers:
		c.seen.verdicts.Add(" answer", 1)
	case verdict.Allow && verdict.Reason == "":
		c.seen.admittedOf(verdict.Issuer).Add(1)
	default:
		c.seen.verdicts.Add(verdict.Issuer+" "+verdict.Outcome()+" "+string(verdict.Reason), 1)
		if verdict.Allow {
			c.seen.shadowed.Offer(shadowed(r, verdict), now)
		}
	}
}

func shadowed(r *Request, v *Verdict) *Shadowed {
	section, _, _ := strings.Cut(strings.TrimPrefix(r.Path, "/"), "/")
	return &Shadowed{Reason: v.Reason, Method: brief(r.Method), Host: brief(r.Host), Section: "/" + brief(section), Issuer: v.Issuer, User: v.User}
}

// brief leaves out text that is long enough to be a token.
func brief(text string) string {
	if len(text) >= find.ShortestToken {
		return "(long)"
	}
	return strings.Clone(text)
}

// TakeCounts returns the counts, and starts again.
func (c *Checker) TakeCounts() *Counts {
	c.seen.admitted.Range(func(issuer, count any) bool {
		if admitted := count.(*atomic.Int64).Swap(0); admitted > 0 {
			c.seen.verdicts.Add(issuer.(string)+" allow", admitted)
		}
		return true
	})
	counts := &Counts{Verdicts: map[string]int64{}, ByIssuer: map[string]int64{}, Dropped: c.seen.dropped.Swap(0)}
	for name, n := range c.seen.verdicts.Take() {
		issuer, verdict, _ := strings.Cut(name, " ")
		counts.Verdicts[verdict] += n
		if issuer != "" {
			counts.ByIssuer[name] = n
		}
	}
	for _, each := range c.seen.durations.Take() {
		counts.Durations = append(counts.Durations, each.(time.Duration))
	}
	for _, each := range c.seen.shadowed.Take() {
		counts.Shadowed = append(counts.Shadowed, *each.(*Shadowed))
	}
	return counts
}

// ReturnCounts takes back those that could not be delivered, without the samples.
func (c *Checker) ReturnCounts(counts *Counts) {
	c.seen.dropped.Add(counts.Dropped)
	for verdict, n := range counts.Verdicts {
		c.seen.verdicts.Add(" "+verdict, n)
	}
	for name, n := range counts.ByIssuer {
		_, verdict, _ := strings.Cut(name, " ")
		c.seen.verdicts.Add(name, n)
		c.seen.verdicts.Add(" "+verdict, -n) // Verdicts has these too.
	}
}

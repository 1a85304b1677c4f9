package session

import (
	"slices"
	"time"
)

const (
	tick = time.Second
	// lapse is how long the clock can go unattended before another server takes it, and that time counts as a gap.
	lapse = 3 * tick
	// regroup gives gateways the time to come back after a gap, and to report.
	regroup = 3 * time.Second
	maxGaps = 32
)

// A clock measures idleness. It stands still while activity could go unreported, so that
// an outage logs nobody out. Times are in Unix milliseconds. The JSON form is the stored form.
type clock struct {
	Keeper string `json:"keeper"`
	Beat   int64  `json:"beat"`
	Gaps   []gap  `json:"gaps,omitempty"`
	// Settings are those under which the rows' due times were worked out.
	Settings string `json:"settings,omitempty"`
}

type gap struct {
	From int64 `json:"from"`
	To   int64 `json:"to"`
}

// advance reports false if another server keeps the clock.
func (c *clock) advance(keeper string, now int64, inTouch bool, span time.Duration) bool {
	lapsed := now-c.Beat > lapse.Milliseconds()
	if c.Keeper != keeper && !lapsed {
		return false
	}
	if last := len(c.Gaps) - 1; lapsed || !inTouch {
		if last < 0 || c.Gaps[last].To < c.Beat {
			c.Gaps = append(c.Gaps, gap{From: c.Beat})
		}
		c.Gaps[len(c.Gaps)-1].To = now + regroup.Milliseconds()
	}
	c.Keeper, c.Beat = keeper, now

	var needed []gap
	for _, g := range c.Gaps {
		if c.ranSince(g.To) <= span.Milliseconds() {
			needed = append(needed, g)
		}
	}
	c.Gaps = needed
	if len(c.Gaps) > maxGaps {
		// Joining the closest two gives up the least.
		closest := 1
		for i := 2; i < len(c.Gaps); i++ {
			if c.Gaps[i].From-c.Gaps[i-1].To < c.Gaps[closest].From-c.Gaps[closest-1].To {
				closest = i
			}
		}
		c.Gaps[closest-1].To = c.Gaps[closest].To
		c.Gaps = slices.Delete(c.Gaps, closest, closest+1)
	}
	return true
}

// ranSince returns for how long the clock has run between then and its last beat.
func (c *clock) ranSince(then int64) int64 {
	ran := c.Beat - then
	for _, g := range c.Gaps {
		ran -= max(min(g.To, c.Beat)-max(g.From, then), 0)
	}
	return ran
}

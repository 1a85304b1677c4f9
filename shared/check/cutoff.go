package check

import (
	"time"
)

// longestDelay is a little more than the time by which a server dates a cut-off ahead.
const longestDelay = 2 * time.Second

// delayOf returns how long a denial must wait. While a cut-off lies ahead, a new login would be rejected
// too. So a client hears of the cut-off only once it can log in again.
func (c *Checker) delayOf(v *Verdict, now int64) time.Duration {
	if v.Allow || v.rejected == nil || (v.Reason != UserRevoked && v.Reason != ClaimRevoked) {
		return 0
	}
	hit := c.list.Match(v.rejected.Probes, now)
	if hit < 0 {
		return 0
	}
	ahead := c.list.Entry(v.rejected.Probes[hit].Digest).Bound - now
	if ahead <= 0 || ahead >= longestDelay.Milliseconds() {
		return 0
	}
	return time.Duration(ahead+1) * time.Millisecond
}

package source

import (
	"testing"
	"time"
)

func TestADatabaseIsBusyATenthOfTheTimeAtMost(t *testing.T) {
	for _, c := range []struct {
		reading, request time.Duration
		polls            [2]int
	}{
		{reading: 10 * time.Millisecond, polls: [2]int{1790, 1800}},
		{reading: 2 * time.Second, polls: [2]int{175, 181}},
		{reading: 2 * time.Second, request: 2 * time.Second, polls: [2]int{80, 95}},
		{reading: 2 * time.Second, request: 20 * time.Millisecond, polls: [2]int{80, 95}},
	} {
		p, start, polls := &pace{interval: 2 * time.Second}, time.Now(), 0
		var busy time.Duration
		for now := start; now.Sub(start) < time.Hour; now = now.Add(time.Millisecond) {
			took, isPoll := c.request, !now.Before(p.nextPoll())
			if isPoll {
				took, polls = c.reading, polls+1
			} else if c.request == 0 || !p.allowsRequest(now) {
				continue
			}
			p.spend(now, took, !isPoll)
			now, busy = now.Add(took), busy+took
		}
		if share := busy.Seconds() / 3600; share > 0.102 || polls < c.polls[0] || polls > c.polls[1] {
			t.Errorf("%+v: it was busy for %.3f of the time, with %d polls", c, share, polls)
		}
	}
}

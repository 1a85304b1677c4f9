package source

import "time"

const (
	// share keeps a database busy for one part in so many at most.
	share = 10
	// savedUp is how far back idle time counts, so that one slow reading does not delay the next.
	savedUp = 10 * time.Second
	// Requests have half of the share, so that they cannot crowd out polls. A few at once may borrow so far ahead.
	requestShare = 2 * share
	borrowed     = time.Minute
)

// A pace says when a database may be read.
type pace struct {
	interval time.Duration
	lastPoll time.Time
	// By rested the database has had its rest from all readings, and by requestsRested from those for requests.
	rested, requestsRested time.Time
}

func (p *pace) nextPoll() time.Time {
	return later(p.lastPoll.Add(p.interval), p.rested)
}

func (p *pace) allowsRequest(now time.Time) bool {
	return p.requestsRested.Before(now.Add(borrowed))
}

// spend takes a reading that began at start, and kept the database busy for so long.
func (p *pace) spend(start time.Time, busy time.Duration, forRequest bool) {
	p.rested = later(p.rested, start.Add(-savedUp)).Add(share * busy)
	if forRequest {
		p.requestsRested = later(p.requestsRested, start).Add(requestShare * busy)
	} else {
		p.lastPoll = start
	}
}

// retrySoon keeps a long interval from delaying the poll after one that has failed.
func (p *pace) retrySoon() {
	if p.interval > retryPause {
		p.lastPoll = time.Now().Add(retryPause - p.interval)
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

package traefik_plugin

import (
	"context"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/check"
)

const inFlightEvery = 250 * time.Millisecond

// endRevoked cancels the requests under way whose tokens have been revoked. Traefik then closes
// their WebSockets and streams. It returns how many requests it has looked at.
func endRevoked(checker *check.Checker, inFlight *sync.Map) int {
	now, open := time.Now(), 0
	inFlight.Range(func(cancel, verdict any) bool {
		if open++; checker.Revoked(verdict.(*check.Verdict), now) {
			end := *cancel.(*context.CancelFunc)
			end()
		}
		return true
	})
	return open
}

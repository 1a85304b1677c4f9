package check

import (
	"context"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
)

const (
	// maxLessons bounds what is remembered through an outage.
	maxLessons = 10000
	learnEvery = 100 * time.Millisecond
	learnRetry = time.Second
)

// lessons are the tokens that wait for KeepLearning, by their version record.
type lessons struct {
	mu      sync.Mutex
	waiting map[revocation.Digest]*verified
}

func newLessons() *lessons {
	return &lessons{waiting: map[revocation.Digest]*verified{}}
}

// noteVersion queues a token that is new to this gateway, if it shows that its user's
// version has gone up. A token for another audience may count its versions differently.
func (c *Checker) noteVersion(s *state, t *verified) {
	id := t.identity
	if issuer := s.rules.policy.Issuer(id.Issuer); issuer == nil || !issuer.LearnVersions || id.User == "" || !t.audienceFits || id.Version <= issuer.FirstVersion {
		return
	}
	digest := revocation.DigestOf(id.Issuer, revocation.Version, "", id.User)
	if s.list.Match([]revocation.Probe{{Kind: revocation.Version, Digest: digest, Mark: id.Version - 1}}, 0) >= 0 {
		return
	}
	c.lessons.mu.Lock()
	defer c.lessons.mu.Unlock()
	queued := c.lessons.waiting[digest]
	if (queued == nil && len(c.lessons.waiting) < maxLessons) || (queued != nil && queued.identity.Version < id.Version) {
		c.lessons.waiting[digest] = t
	}
}

// KeepLearning shows a server the tokens that raise a version floor, until the context
// ends. No request waits for that.
func (c *Checker) KeepLearning(ctx context.Context) {
	for ctx.Err() == nil {
		batch := c.nextLessons()
		call := &Call{Learn: true}
		for _, t := range batch {
			call.Tokens = append(call.Tokens, t.raw)
		}
		if len(batch) == 0 {
			throttle.Sleep(ctx, learnEvery)
			continue
		}
		if c.hooks.Act(call) == nil {
			throttle.Sleep(ctx, learnRetry)
			continue
		}
		c.lessons.mu.Lock()
		for digest, t := range batch {
			if c.lessons.waiting[digest] == t {
				delete(c.lessons.waiting, digest)
			}
		}
		c.lessons.mu.Unlock()
	}
}

func (c *Checker) nextLessons() map[revocation.Digest]*verified {
	c.lessons.mu.Lock()
	defer c.lessons.mu.Unlock()
	batch := map[revocation.Digest]*verified{}
	for digest, t := range c.lessons.waiting {
		batch[digest] = t
		if len(batch) == find.MaxTokens {
			break
		}
	}
	return batch
}

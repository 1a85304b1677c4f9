package check

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
	"github.com/rescind/rescind/shared/token"
)

// Checker is a gateway's memory: the policy, the list, and how current they are. It is
// safe for concurrent use. It admits no token until it has a policy and SetFreshUntil
// has been called.
type Checker struct {
	hooks Hooks
	// now is the clock for all that is not given a time.
	now func() time.Time
	// route is nil unless the gateway's own configuration adds demands. Then routeKey keeps its admissions apart from all others.
	route    *policy.GatewayRoute
	routeKey string
	// team, if set, is the one whose rules apply, whatever the host.
	team string

	// These are pointers, so that WithHooks can share them.
	list     *revocation.List
	cache    *cache.Cache
	pending  *pending
	seen     *observations
	early    *earlyTokens
	problems *problems
	// changing admits one change of the list or the state at a time. No request waits for it.
	changing *sync.Mutex
	current  *atomic.Value // *state
}

// Hooks are what differs between a server's own checker and a remote gateway's.
type Hooks struct {
	// Verify replaces token.Verify, if it is set.
	Verify token.Verifier
	// Refetch is called when a token names an unknown key. It should pass any new keys to
	// SetPolicy before it returns. Clients can cause such calls, so it must limit its own
	// rate and time.
	Refetch func(issuer string)
	// Act has a server carry out an action. It returns nil if none could.
	Act func(*Call) *Result
	// Await, if it is set, is told of a watched request before that goes on, and may wait. It returns what
	// to call once the request is concluded. If that never comes, it must take the outcome for unknown.
	Await func(*Call) (concluded func())
}

// New returns a checker with nothing in it.
func New(hooks Hooks) *Checker {
	c := &Checker{
		hooks: hooks, now: time.Now, list: revocation.NewList(), cache: cache.New(cache.Capacity()),
		pending: newPending(), seen: newObservations(), early: newEarlyTokens(), problems: &problems{until: map[string]time.Time{}},
		changing: &sync.Mutex{}, current: &atomic.Value{},
	}
	c.current.Store(&state{rules: refusing(&policy.Policy{}, NotReady), open: &sync.Map{}})
	return c
}

// WithHooks returns a checker that has the same memory as c, and other hooks. A server needs
// that, because what its hooks call is itself built on the checker.
func (c *Checker) WithHooks(hooks Hooks) *Checker {
	other := *c
	other.hooks = hooks
	return &other
}

// NeverWaiting returns a checker with the same memory, whose Check does not wait for an issuer's keys.
// Such a request is left Unfinished, for the Finish of c itself.
func (c *Checker) NeverWaiting() *Checker {
	return c.WithHooks(Hooks{Verify: c.hooks.Verify, Act: c.hooks.Act})
}

// OnRoute returns a checker with the same memory, which also holds each request to the demands in a gateway's own
// configuration. They must come from GatewayRoute.Clean. For nil, or for none, it returns c.
func (c *Checker) OnRoute(route *policy.GatewayRoute) *Checker {
	if route == nil || (route.Auth == "" && route.Issuers == nil && route.Audiences == nil) {
		return c
	}
	other := *c
	other.route = route
	other.routeKey = "\x00" + strings.Join(route.Issuers, ",") + "\x00" + strings.Join(route.Audiences, ",") + "\x00" + strings.Join(route.RequireScopes, ",") + "\x00"
	return &other
}

// ForTeam returns a checker with the same memory, for tokens that come with no request. It judges them by
// that team's issuers. Without it, they are judged by those of the main file.
func (c *Checker) ForTeam(name string) *Checker {
	other := *c
	other.team = name
	return &other
}

// SetPolicy replaces the policy. Every token is then verified again, so those of a
// withdrawn key stop passing, and a shorter StaleAfter applies at once. After an error the old policy stays.
func (c *Checker) SetPolicy(p *policy.Policy) error {
	others, err := newRules(p.For(nil))
	if err != nil {
		return err
	}
	ofTeams, err := newTeams(p, c.current.Load().(*state))
	if err != nil {
		return err
	}
	wide := verify.WideRecords(p)
	c.change(func(s *state) {
		s.policy = p
		s.rules = others
		s.teams = ofTeams
		s.wide = wide
		s.generation = generations.Add(1)
		s.freshUntil = earliest(s.freshUntil, c.now().Add(p.StaleAfter).UnixMilli())
	})
	c.endRejectedRequests(c.current.Load().(*state).registries(), &listChange{wide: true})
	return nil
}

// Policy returns the policy in force, or nil.
func (c *Checker) Policy() *policy.Policy {
	return c.current.Load().(*state).policy
}

// Page returns part of the list; see revocation.List.
func (c *Checker) Page(from, limit int) (page *revocation.Page, next int) {
	return c.list.Page(from, limit)
}

// Entry returns what the list has of a record. It is zero if there is nothing.
func (c *Checker) Entry(record revocation.Digest) revocation.Entry {
	return c.list.Entry(record)
}

// Ready reports whether the checker has its list, and can verify some issuer's tokens. It may be stale.
// With teams, the keys do not count: no team's issuer may keep a gateway from serving the others.
func (c *Checker) Ready() bool {
	s := c.current.Load().(*state)
	if !s.loaded {
		return false
	}
	for _, issuer := range s.rules.policy.Issuers {
		if !issuer.KeysPending || len(issuer.Keys) > 0 {
			return true
		}
	}
	return s.teams != nil
}

// SetFreshUntil declares the list complete, and says when it turns stale. The checker
// must have a policy.
func (c *Checker) SetFreshUntil(t time.Time) {
	c.change(func(s *state) {
		s.loaded = true
		s.freshUntil = t.UnixMilli()
	})
}

// Retire makes the checker admit no more tokens, because nothing feeds it any longer.
func (c *Checker) Retire() {
	c.change(func(s *state) {
		s.loaded = false
		s.freshUntil = 0
	})
}

// FreshUntil returns when the list turns stale, and whether it was ever complete.
func (c *Checker) FreshUntil() (t time.Time, loaded bool) {
	s := c.current.Load().(*state)
	return time.UnixMilli(s.freshUntil), s.loaded
}

// KeepSwept drops expired entries and tokens until the context ends. However many there are,
// that takes about a hundredth of one core.
func (c *Checker) KeepSwept(ctx context.Context) {
	for ctx.Err() == nil {
		start := time.Now()
		c.sweep(c.now())
		throttle.Sleep(ctx, time.Second+100*time.Since(start))
	}
}

func (c *Checker) sweep(at time.Time) {
	c.list.Sweep(at.Add(-revocation.SweepDelay).UnixMilli())
	now := at.UnixMilli()
	// A gateway that is fresh has every cut-off from before then.
	if s := c.current.Load().(*state); now <= s.freshUntil {
		c.early.forget(now - s.rules.policy.StaleAfter.Milliseconds())
	}
	c.cache.Each(func(entry *cache.Entry) bool {
		if now >= entry.Token.ValidUntil {
			c.cache.Remove(entry)
		}
		return true
	})
}

// Len returns the number of entries in the list.
func (c *Checker) Len() int {
	return c.list.Len()
}

func (c *Checker) change(edit func(*state)) {
	c.changing.Lock()
	defer c.changing.Unlock()
	next := *c.current.Load().(*state)
	edit(&next)
	c.current.Store(&next)
}

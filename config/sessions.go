package config

import (
	"slices"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
)

// Sessions is the servers' part in tracking sessions. A timeout or a limit of zero is off.
type Sessions struct {
	policy.Sessions
	IdleTimeout time.Duration
	// Retention is how long a session is remembered after its last use.
	Retention  time.Duration
	MaxPerUser int
	// MaxUsers bounds the store. Further users are not tracked.
	MaxUsers int

	Networks, RefreshReuse *Suspicion
}

// Suspicion is a rule for suspicious use.
type Suspicion struct {
	// Window is the time within which MoreThan networks are too many, or the grace period for reuse.
	Window   time.Duration
	MoreThan int
	Revoke   bool
}

// MaxSessionsPerUser is how many are remembered, whatever the policy says.
const MaxSessionsPerUser = 100

// readSessions returns nil if there are no such settings. It needs the policy's routes and teams.
func readSessions(v value, c *Config) *Sessions {
	p, f := c.Policy, v.Fields()
	defer f.Done()
	timeout := func(name string) time.Duration { return f.Get(name).DurationWithin(0, time.Second, century) }
	s := &Sessions{
		IdleTimeout: timeout("idle_timeout"),
		Retention:   f.Get("retention").DurationWithin(30*day, time.Second, century),
		MaxPerUser:  f.Get("max_per_user").IntWithin(0, 1, MaxSessionsPerUser/2),
		MaxUsers:    f.Get("max_users").IntWithin(1_000_000, 1, 1_000_000_000),
		Sessions: policy.Sessions{
			AbsoluteTimeout: timeout("absolute_timeout"),
			RenewalTimeout:  timeout("renewal_timeout"),
			ProxyHops:       f.Get("trusted_proxy_hops").IntWithin(0, 0, 10),
			NoteEvery:       5 * time.Minute,
		},
	}

	suspicious := f.Get("suspicious").Fields()
	defer suspicious.Done()
	s.Networks = readSuspicion(suspicious.Get("networks"), func(f *fields, rule *Suspicion) {
		rule.MoreThan = f.Get("more_than").IntWithin(3, 1, 16)
		rule.Window = f.Get("within").DurationWithin(10*time.Minute, time.Second, 30*day)
	})
	reuse := suspicious.Get("refresh_reuse")
	s.RefreshReuse = readSuspicion(reuse, func(f *fields, rule *Suspicion) {
		rule.Window = f.Get("grace").DurationWithin(30*time.Second, time.Second, day)
	})
	if s.RefreshReuse != nil && c.Teams == nil && !p.HasRoute(func(r policy.Route) bool { return r.Rotating }) {
		reuse.Fail("needs rotating: true on the route that takes refresh tokens")
	}

	if s.IdleTimeout != 0 {
		s.NoteEvery = min(s.NoteEvery, s.IdleTimeout/20)
	}
	if s.WatchNetworks = s.Networks != nil; s.WatchNetworks {
		s.NoteEvery = min(s.NoteEvery, s.Networks.Window/3)
	}
	if !v.Present() {
		return nil
	}
	if slices.ContainsFunc(p.Issuers, func(i policy.Issuer) bool { return i.Unverified }) {
		v.Warn("does not track the issuers with verify: upstream")
	}
	p.Sessions = &s.Sessions
	return s
}

func readSuspicion(v value, read func(*fields, *Suspicion)) *Suspicion {
	f := v.Fields()
	defer f.Done()
	rule := &Suspicion{Revoke: yamlfile.OneOf(f.Get("then"), "alert", "alert", "revoke") == "revoke"}
	if read(f, rule); !v.Present() {
		return nil
	}
	return rule
}

package session

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// slack is the longest that a use can be on its way to the store, before the idle clock stops for it.
const slack = 5 * time.Second

// rules are the settings at one moment. They change rows, and do no I/O.
type rules struct {
	*config.Sessions
	now int64
	// rejects says why the list would reject a token.
	rejects func(*check.Identity) check.Reason
	// leeway is how long an issuer's tokens outlast their expiry.
	leeway func(issuer string) time.Duration
	// byLogin reports whether an issuer has cut_off: logins.
	byLogin func(issuer string) bool
	// clock is set on the server that keeps it. Only that one finds sessions idle.
	clock *clock
}

// A sighting is one of a gateway's, verified.
type sighting struct {
	id                 *check.Identity
	at, stamp          int64 // By this server's clock, and by the gateway's.
	network, userAgent string
	rotating           bool
}

func (u *rules) observe(r *row, seen sighting) {
	reused := seen.rotating && u.RefreshReuse != nil && r.spend(seen, u.RefreshReuse, u.lastUse(seen.id))
	if seen.rotating && seen.id.Session == "" {
		// Nothing links it to its successor, so only a cut-off stops whoever has that.
		if reused {
			subject := subjectOf(seen.id)
			if r.User != "" {
				subject = record.Subject{Issuer: r.Issuer, Kind: revocation.User, Value: r.User}
			}
			r.addFinding(finding{At: u.now, Subject: subject, Reason: suspicious, Rule: "refresh_reuse", Alert: !u.RefreshReuse.Revoke})
		}
		return
	}

	s := r.find(seen.id, seen.at)
	// A new login has the id of a session that has ended, and none of its history.
	if s.Ended != 0 && len(r.Owed) == 0 && seen.id.HasAuthTime && seen.id.LoggedIn > s.AuthTime && u.byLogin(r.Issuer) && u.rejects(seen.id) == "" {
		*s = session{ID: s.ID, Token: s.Token, LoggedIn: seen.at, FirstSeen: seen.at}
	}
	s.use(seen)
	// A later token has passed a cut-off, or an operator has lifted the record.
	if s.Ended != 0 && len(r.Owed) == 0 && (!s.Revoked || seen.at > s.Ended+slack.Milliseconds()) && u.rejects(seen.id) == "" {
		s.Ended, s.Reason, s.Revoked = 0, "", false
	}
	if reused {
		r.suspect(s, "refresh_reuse", u.RefreshReuse, u.now)
	}
	if s.changesNetworksTooOften(u.Networks) && (u.Networks.Revoke || u.now > s.Alerted+u.Networks.Window.Milliseconds()) {
		s.Alerted = u.now
		r.suspect(s, "networks", u.Networks, u.now)
	}
}

// lastUse returns when a token stops passing, or else the end of the retention.
func (u *rules) lastUse(id *check.Identity) int64 {
	retained := u.now + u.Retention.Milliseconds()
	if id.Expires == 0 {
		return retained
	}
	return min(retained, id.Expires+u.leeway(id.Issuer).Milliseconds())
}

// review ends the sessions that must end, forgets those that may go, and returns when the
// row is next due.
func (u *rules) review(r *row) (due int64) {
	due = revocation.Forever
	r.Sessions = slices.DeleteFunc(r.Sessions, func(s *session) bool {
		next := u.reviewSession(r, s)
		if next > u.now {
			due = min(due, next)
		}
		return next <= u.now
	})
	r.Spent = slices.DeleteFunc(r.Spent, func(s *spent) bool { return s.Expires <= u.now })
	for _, s := range r.Spent {
		due = min(due, s.Expires)
	}

	live := slices.DeleteFunc(slices.Clone(r.Sessions), func(s *session) bool { return s.Ended != 0 })
	if u.MaxPerUser != 0 && len(live) > u.MaxPerUser {
		slices.SortStableFunc(live, func(a, b *session) int {
			return cmp.Or(cmp.Compare(a.LoggedIn, b.LoggedIn), cmp.Compare(a.FirstSeen, b.FirstSeen))
		})
		for _, s := range live[:len(live)-u.MaxPerUser] {
			r.markForRevocation(s, "session_limit", "", u.now)
		}
	}
	if len(r.Sessions) > config.MaxSessionsPerUser {
		slices.SortStableFunc(r.Sessions, func(a, b *session) int {
			return cmp.Or(cmp.Compare(min(a.Ended, 1), min(b.Ended, 1)), cmp.Compare(b.LastSeen, a.LastSeen))
		})
		r.Sessions = r.Sessions[:config.MaxSessionsPerUser]
	}
	if len(r.Owed) > 0 {
		return r.Owed[0].At
	}
	return due
}

// reviewSession returns when a session is next due, or a time that has come if it can be forgotten.
func (u *rules) reviewSession(r *row, s *session) int64 {
	expires := revocation.Forever
	if s.ID == "" && s.Expires != 0 {
		if expires = s.Expires + u.leeway(r.Issuer).Milliseconds(); expires <= u.now {
			return expires
		}
	}
	if reason := u.rejects(r.identity(s)); reason != "" && !s.Revoked {
		s.Ended, s.Reason = cmp.Or(s.Ended, u.now), string(reason)
		s.Revoked = reason == check.SessionRevoked || reason == check.TokenRevoked
		if (reason == check.UserRevoked || reason == check.IssuerRevoked) && s.ID != "" && s.AuthTime == 0 && u.byLogin(r.Issuer) {
			r.markForRevocation(s, "logout", cutOffRule, u.now)
		}
	}

	end := s.LoggedIn + u.AbsoluteTimeout.Milliseconds()
	if u.AbsoluteTimeout != 0 && end <= u.now {
		r.markForRevocation(s, "absolute_timeout", "", u.now)
	}
	idle := s.LastSeen + idleSpan(u.Sessions).Milliseconds()
	if u.clock != nil {
		idle = u.now + idleSpan(u.Sessions).Milliseconds() - u.clock.ranSince(s.LastSeen)
	}
	if u.IdleTimeout != 0 && u.clock != nil && idle <= u.now {
		r.markForRevocation(s, "idle_timeout", "", u.now)
	}
	// A session that is forgotten starts afresh, so one is kept until its timeouts have passed.
	if s.Revoked || (u.AbsoluteTimeout == 0 && u.IdleTimeout == 0) {
		return min(expires, s.LastSeen+u.Retention.Milliseconds())
	}
	if u.AbsoluteTimeout != 0 {
		expires = min(expires, end)
	}
	if u.IdleTimeout != 0 {
		expires = min(expires, max(idle, u.now+1))
	}
	return expires
}

// idleSpan allows for the uses that a gateway does not report, and for those on their way.
func idleSpan(c *config.Sessions) time.Duration {
	return c.IdleTimeout + c.NoteEvery + slack
}

// settle reviews a row and returns its new state. Unless its due time must be written, that
// is nil if nothing else has changed.
func (u *rules) settle(r *row, old []byte, rewrite bool) *store.Row {
	next := &store.Row{Due: u.review(r)}
	if len(r.Sessions)+len(r.Spent)+len(r.Owed) > 0 {
		next.Data, _ = json.Marshal(r) // It is plain data.
	}
	if !rewrite && bytes.Equal(next.Data, old) {
		return nil
	}
	return next
}

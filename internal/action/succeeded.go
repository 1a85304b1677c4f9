package action

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
)

const (
	// readTimeout is how long a reply waits for a reading, and for all that follows from it.
	readTimeout = 5 * time.Second
	// longestWait covers a cut-off that is dated ahead, but not one from a clock that is wrong.
	longestWait = 2 * time.Second
	// clockTolerance is how far a server's clock may be behind a gateway's, for a cut-off to count as made since a request.
	clockTolerance = 500 * time.Millisecond
)

// A success is what follows from one request that the application has carried out.
type success struct {
	*Actions
	*watched
	result check.Result
	// cutOff is the latest that the reply must wait for, so that the next login works.
	cutOff int64
	// revokedAt is the time of the route's own revocation, if it has made one.
	revokedAt int64
}

// succeeded reads, revokes and keeps, as far as the route says, and then waits until a new login would work.
func (a *Actions) succeeded(ctx context.Context, w *watched, newTokens []string) (*check.Result, error) {
	s := &success{Actions: a, watched: w}
	if w.Then.Read != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, readTimeout)
		defer cancel()
	}
	// The end of that time ends the waits. What has to be written is written all the same.
	if err := s.read(ctx); err != nil && w.Then.Revoke == "" {
		return nil, err
	}
	var err error
	if w.Then.RevokesCaller() {
		err = s.revokeCallers(ctx)
	} else if w.Then.Revoke != "" {
		err = s.revokeNamed(ctx)
	}
	if err != nil {
		return nil, err
	}
	if s.result.Reason != "" {
		return &s.result, nil
	}
	if w.Call.OwedSince != 0 {
		a.with.Metrics.OnSuccess.WithLabelValues("unconfirmed").Inc()
		return &s.result, nil // The client has had its reply.
	}
	if w.Then.KeepNewTokens {
		s.keep(ctx, newTokens)
	}
	if wait := time.Until(time.UnixMilli(s.cutOff).Truncate(time.Second).Add(time.Second)); wait > 0 {
		throttle.Sleep(ctx, min(wait, longestWait))
		s.result.Unconfirmed = s.result.Unconfirmed || ctx.Err() != nil
	}
	if s.result.Unconfirmed {
		a.with.Metrics.OnSuccess.WithLabelValues("unconfirmed").Inc()
	} else {
		a.with.Metrics.OnSuccess.WithLabelValues("confirmed").Inc()
	}
	return &s.result, nil
}

func (s *success) read(ctx context.Context) (err error) {
	for _, name := range s.Then.Read {
		outcome, failure := s.with.Sources.Read(ctx, name, s.userToRead())
		confirmed := outcome.Position == (store.Position{}) || s.with.Service.Confirmed(ctx, outcome.Position, name)
		s.result.Unconfirmed = s.result.Unconfirmed || !outcome.Complete || outcome.Since.After(time.UnixMilli(s.PassedOn)) || !confirmed
		s.cutOff, err = max(s.cutOff, outcome.CutOff), cmp.Or(err, failure)
	}
	return err
}

// add takes the result of a write.
func (s *success) add(result *check.Result) {
	s.result.Unconfirmed, s.result.Provider = s.result.Unconfirmed || result.Unconfirmed, result.Provider
}

// revokeCallers ends nothing that is later than the request, so a token in the reply works. With
// keep_new_tokens it ends all that there is, and that token is spared by name.
func (s *success) revokeCallers(ctx context.Context) error {
	d := s.newRevocationBatch(config.EventRevoked, s.Then.Reason, &s.Call, s.caller())
	d.upTo, d.mayKeep = s.PassedOn, s.Then.KeepNewTokens
	if d.mayKeep {
		d.upTo = service.CutOffAhead(d.event.At)
	}
	if s.with.Config().Policy.HasRoute(func(r policy.Route) bool { return r.OnSuccess != nil && r.OnSuccess.KeepNewTokens }) {
		d.isRival = func(r record.Revocation) bool { return r.At >= s.since() && !s.isFromReading(r) }
	}
	for _, id := range s.Callers {
		if s.Then.Revoke != revocation.Ban && id.User != "" && s.with.Trail.Exhausted(d.event) > 0 {
			d.cutOffUser(id) // It is too late to refuse, and this is one record however often it comes.
		} else {
			d.revokeCaller(id, s.Then.Revoke)
		}
	}
	if d.mayKeep {
		s.cutOff, d.cutOff = max(s.cutOff, d.cutOff), 0
	}
	result, err := d.commit(ctx)
	if err == nil {
		s.revokedAt = d.event.At.UnixMilli()
		s.add(result)
	}
	return err
}

func (d *revocationBatch) revokeCaller(id *check.Identity, kind revocation.Kind) {
	switch {
	case kind == revocation.Token:
		d.end(id, policy.ScopeToken, always)
	case kind == revocation.Session || id.User == "": // That is as far as such a token reaches.
		d.end(id, policy.ScopeSession, always)
	case kind == revocation.User:
		d.cutOffUser(id)
	default:
		d.revoke(record.Subject{Issuer: id.Issuer, Kind: revocation.Ban, Value: id.User}, revocation.Forever, forGood)
	}
}

func always() bool { return true }

// since is the earliest time of a cut-off that is for this request's change.
func (s *success) since() int64 {
	return s.PassedOn - clockTolerance.Milliseconds()
}

// isFromReading reports whether one of the route's sources has made a revocation.
func (s *success) isFromReading(r record.Revocation) bool {
	return slices.ContainsFunc(s.Then.Read, func(name string) bool { return r.Actor == revocation.SourcePrefix+name })
}

// keep fails softly. The change has been enforced, and its user only has to log in again.
func (s *success) keep(ctx context.Context, newTokens []string) {
	var tokens []*check.NewToken
	for _, raw := range newTokens[:min(len(newTokens), maxNewTokens)] {
		t := s.with.Checker.ForTeam(s.Team).IdentifyNew(raw)
		if t != nil && s.mayKeep(t.Identity.Issuer) && t.Identity.IssuedAt > s.PassedOn && time.Since(time.UnixMilli(s.since())) < record.RecallTime {
			tokens = append(tokens, t)
		}
	}
	e := newEvent(config.EventTokenKept, &s.Call, s.caller())
	confirmed, _ := s.with.Service.Keep(ctx, e, tokens, s.since(), func(r record.Revocation) bool { // The store logs its own outages.
		return s.isFromReading(r) || (r.Actor == e.Actor && r.At == s.revokedAt)
	})
	s.result.Unconfirmed = s.result.Unconfirmed || !confirmed
}

// mayKeep is false for a shared issuer on a team's route.
func (s *success) mayKeep(name string) bool {
	issuer := s.with.Config().Policy.Issuer(name)
	return issuer != nil && issuer.Team == s.Team && s.with.Service.Scope().Has(name)
}

// maxNewTokens is as many as a gateway sends.
const maxNewTokens = 8

package action

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

const longestID = 320

var (
	// numeric is all that some language reads as a number, and decimal the one spelling that is beyond doubt.
	numeric = regexp.MustCompile(`^(?i)[+-]?(0b[01]+|0o[0-7]+|0x[\da-f]{1,16}|[\d_]*\.?\d*(e[+-]?\d{1,2})?)$`)
	decimal = regexp.MustCompile(`^(0|-?[1-9]\d*)$`)
	// formatSuffix is what a framework may take off the end of an address in a path.
	formatSuffix = regexp.MustCompile(`(?i)\.(json|xml|html?|js|csv|txt|ya?ml|turbo_stream)$`)
	anyUUID      = regexp.MustCompile(`^(?:urn:uuid:)?\{?([\da-f]{8})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{12})\}?$`)
)

// namedUser returns "" if the route names nobody, or if the application might read the value otherwise than Rescind.
func namedUser(then *policy.OnSuccess, call *check.Call) string {
	if then.User == nil {
		return ""
	}
	id := call.User
	if then.User.Segment != 0 {
		id = policy.Segment(call.Path, then.User.Segment)
		if _, isPlain := policy.PlainPath(call.Path); !isPlain || formatSuffix.MatchString(id) || (strings.Contains(id, ".") && !strings.Contains(id, "@")) {
			return ""
		}
	}
	isOddNumber := numeric.MatchString(id) && !decimal.MatchString(id) && then.User.Reply == ""
	if isOddNumber || len(id) > longestID || id != strings.TrimSpace(id) || !utf8.ValidString(id) || strings.ContainsFunc(id, unicode.IsControl) {
		return ""
	}
	return id
}

// spellingsOf adds the usual form of a UUID. Applications take any form, and two users cannot have one UUID.
func spellingsOf(id string) []string {
	if match := anyUUID.FindStringSubmatch(strings.ToLower(id)); match != nil {
		return slices.Compact([]string{strings.Join(match[1:], "-"), id})
	}
	return []string{id}
}

// revokeNamed never falls back to the caller.
func (s *success) revokeNamed(ctx context.Context) error {
	if s.User == "" {
		s.nobodyNamed(ctx)
		return nil
	}
	named := &check.Identity{Issuer: s.Then.Issuer, User: revocation.Fold(spellingsOf(s.User)[0])}
	e := newEvent(config.EventRevoked, &s.Call, &check.Identity{Issuer: named.Issuer})
	e.Reason = s.Then.Reason
	e.SetMetadata(map[string]string{"path": s.Call.Path, "caller": s.caller().User, "user_agent": s.Call.UserAgent, "device_id": s.Call.DeviceID})
	wait, err := s.spend(context.WithoutCancel(ctx), "named", named, s.with.Config().Logout.PerHour)
	if err != nil {
		return err
	}
	if wait > 0 {
		e.User, s.result.Reason = audit.Shorten(s.User), check.NotStored
		s.recordRefusal(context.WithoutCancel(ctx), e, named)
		return nil
	}

	// Where ids are addresses, the application takes one in any case. So does a revocation by that claim.
	by := s.Then.By
	if issuer := s.with.Config().Policy.Issuer(named.Issuer); by == "" && issuer != nil && check.ShapeOf(s.User) == check.Address {
		by = issuer.Claims.User
	}
	var requests []service.Request
	for _, id := range spellingsOf(s.User) {
		requests = append(requests, service.Request{Kind: s.Then.Revoke, Issuer: named.Issuer, By: by, Value: service.Text(id)})
	}
	// A new token can be kept from only one cut-off, so the one that a reading has made for this change stands alone.
	receipt, err := s.with.Service.RevokeNamed(ctx, e, requests, func(old *record.Record) bool {
		deciding := old.InForce(e.At.UnixMilli())
		return s.Then.KeepNewTokens && deciding != nil && deciding.At >= s.since() && s.isFromReading(*deciding)
	})
	if _, isInvalid := errors.AsType[service.InvalidError](err); isInvalid {
		s.nobodyNamed(ctx)
		return nil
	} else if err != nil {
		return err
	}
	if s.revokedAt = e.At.UnixMilli(); s.Then.Revoke == revocation.User {
		s.cutOff = max(s.cutOff, service.CutOffAhead(e.At))
	}
	s.add(resultOf(receipt))
	return nil
}

// nobodyNamed leaves the value out of the event. It may be anything, such as a password in the wrong field.
func (s *success) nobodyNamed(ctx context.Context) {
	s.recordAbout(context.WithoutCancel(ctx), s.watched, config.EventNobodyNamed, map[string]string{})
	s.result.Unconfirmed = true
}

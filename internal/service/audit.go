package service

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/when"
)

// AuditQuery is an audit.Filter, with the parts that need the policy or parsing still as text.
type AuditQuery struct {
	audit.Filter
	User, Since, Until string
}

// Audit searches the audit trail.
func (s *Service) Audit(ctx context.Context, q AuditQuery) (*audit.Page, error) {
	f, p := q.Filter, s.with.Config().Policy
	f.Scope, f.HasTeam = s.scope, func(team string) bool { return s.scope.HasTeam(team, p) }
	if f.Event != "" && !slices.Contains(config.Events, config.Event(f.Event)) {
		return nil, invalid("event must be one of %v", config.Events)
	}
	if f.Risk != "" && !slices.Contains(config.Risks, config.Risk(strings.ToUpper(f.Risk))) {
		return nil, invalid("risk must be one of %v", config.Risks)
	}
	if f.Issuer != "" && !s.scope.Has(f.Issuer) {
		return nil, s.forbidden()
	}
	var sinceErr, untilErr error
	f.Since, sinceErr = parsePast("since", q.Since)
	f.Until, untilErr = parsePast("until", q.Until)
	if err := errors.Join(sinceErr, untilErr); err != nil {
		return nil, err
	}
	if q.User != "" {
		f.Users = []string{q.User}
		for _, issuer := range s.issuersIn(p) {
			f.Users = append(f.Users, issuer.UserID(q.User))
		}
	}
	page, err := audit.Search(ctx, s.with.Store, f)
	if errors.Is(err, audit.ErrBadCursor) {
		return nil, invalid("%v", err)
	}
	return page, err
}

// parsePast reads a time, or a duration that counts back from now.
func parsePast(field, text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	t, err := when.Typed(text, time.Now().UTC(), when.Past)
	if err != nil {
		return t, invalid("%s %v", field, err)
	}
	return t, nil
}

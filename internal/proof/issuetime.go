package proof

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/token"
)

// issueTolerance covers times in whole seconds.
const issueTolerance = 2 * time.Second

// A loginTime is when a login was answered, by this machine's clock and by the application's Date header.
// Either will do: this machine's clock may be wrong, and a busy server sends a Date that is seconds old.
type loginTime struct {
	ours, theirs time.Time
	took         time.Duration
}

func (l loginTime) matches(issued time.Time) bool {
	return min(issued.Sub(l.ours).Abs(), issued.Sub(l.theirs).Abs()) <= l.took+issueTolerance
}

// best takes the application's clock only where an old Date cannot explain the difference.
func (l loginTime) best() time.Time {
	if l.theirs.After(l.ours) || l.ours.Sub(l.theirs) > 15*time.Second {
		return l.theirs
	}
	return l.ours
}

// checkIssueTime holds the time when Rescind takes each token to be issued to that of its login. Every cut-off goes
// by it. A token_lifetime that is too short lets tokens escape, and one that is too long rejects new logins.
func (r *run) checkIssueTime(ctx context.Context, result *Result) error {
	login, start := maps.Clone(r.subject.values), time.Now()
	got, err := r.perform(ctx, r.login, login)
	if err != nil {
		return err
	}
	loggedIn := loginTime{ours: time.Now(), theirs: time.Now(), took: time.Since(start)}
	if got != nil {
		if date, err := http.ParseTime(got.header.Get("Date")); err == nil {
			loggedIn.theirs = date
		}
	}
	for _, name := range r.login.takenNames() {
		parsed, err := token.Parse(login[name])
		if err != nil && name != "token" {
			continue
		}
		seen, err := r.explain(ctx, login, name)
		if errors.Is(err, errNotAccepted) && name != "token" {
			continue // It is the application's alone.
		} else if err != nil {
			return err
		}
		if !loggedIn.matches(seen.IssuedAt) {
			return wrongIssueTime(name, parsed, seen.IssuedAt, loggedIn.best())
		}
	}
	result.Afterwards = "matches the login"
	return nil
}

func wrongIssueTime(name string, parsed *token.Unverified, issued, loggedIn time.Time) error {
	problem := fmt.Sprintf("to Rescind, ${%s} was issued %s before its login, so a login after a cut-off is rejected", name, loggedIn.Sub(issued).Round(time.Second))
	if issued.IsZero() {
		problem = fmt.Sprintf("${%s} has no issue time, so a cut-off locks its user out", name)
	} else if issued.After(loggedIn) {
		problem = fmt.Sprintf("to Rescind, ${%s} was issued %s after its login, so it can escape a cut-off", name, issued.Sub(loggedIn).Round(time.Second))
	}
	if parsed != nil {
		if expires, _ := parsed.Claims.Time("exp"); expires != 0 {
			problem += fmt.Sprintf("; it lasts about %s, so check the issuer's token_lifetime", time.UnixMilli(expires).Sub(loggedIn).Round(5*time.Second))
		}
	}
	return errors.New(problem)
}

var errNotAccepted = errors.New("the server does not know the token for one of its issuers'")

// explain asks the server what it makes of one of a login's tokens, on the route of the drill's check.
func (r *run) explain(ctx context.Context, login values, name string) (*service.Explanation, error) {
	request := r.check[0].request(login)
	target, _, _ := strings.Cut(request.url, "?")
	question := service.Question{Token: login[name], Method: request.method, Host: request.header.Get("Host"), Path: target}
	var seen service.Explanation
	if err := r.API(ctx, http.MethodPost, "/v1/explain", question, &seen); err != nil {
		return nil, fmt.Errorf("asking Rescind about the token: %w", err)
	}
	// Under auth: revoked_only, a token that does not pass has no issuer. So it is with a refresh token there.
	if seen.Issuer == "" && (name == "token" || seen.IssuedAt.IsZero()) {
		return nil, fmt.Errorf(`%w, on the route %q; check that route and the issuer's secret with "rescind explain"`, errNotAccepted, seen.Route)
	}
	return &seen, nil
}

package proof

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// prove does one event, and checks both halves: who must be out, and who must still get in.
func (r *run) prove(ctx context.Context, e *event, result *Result) error {
	old, err := r.prepare(ctx, e)
	if err != nil {
		return fmt.Errorf("before the event: %w", err)
	}
	after := maps.Clone(old[0])
	if err = r.cause(ctx, e, after); err != nil {
		err = fmt.Errorf("the event did not take place: %w", err)
	} else if e.kind == harmlessEdit {
		err = r.areAlive(ctx, e, old, result)
	} else {
		err = cmp.Or(retry(ctx, e.within, func() error { return r.areDead(ctx, e, old, result) }), r.checkNewTokens(ctx, e, after))
	}

	// The user must be as before, whatever has gone wrong.
	if _, failure := r.perform(context.WithoutCancel(ctx), e.undo, after); failure != nil {
		return withFailedUndo(err, fmt.Errorf("the undo has failed: %w", failure))
	}
	if failure := retry(ctx, e.within, func() error { return r.comeBack(ctx) }); failure != nil {
		return errors.Join(err, fmt.Errorf("the next login does not work: %w", failure))
	}
	result.Afterwards = "login works"
	if err == nil && (e.undo != nil || e.kind == deletion) && e.kind != harmlessEdit {
		if failure := r.areDead(ctx, e, old, result); failure != nil {
			err = fmt.Errorf("once the user is back, %w", failure)
		}
	}
	if r.other != nil {
		if failure := r.works(ctx, r.other.login, false); failure != nil {
			err = errors.Join(err, fmt.Errorf("the bystander was logged out too: %w", failure))
		}
	}
	return err
}

// prepare returns logins that work. The event is done with the first. The second stands for another device, or a thief.
func (r *run) prepare(ctx context.Context, e *event) ([]values, error) {
	if r.other != nil {
		if err := r.stayLoggedIn(ctx, r.other); err != nil {
			return nil, err
		}
	}
	u := r.subject
	if err := r.stayLoggedIn(ctx, u); err != nil {
		return nil, err
	}
	earlier := u.login
	if e.kind == logout || e.kind == harmlessEdit {
		return []values{earlier}, nil
	}
	// Without an id, two tokens of one second are the same.
	errSame := errors.New("each login gives the very same token")
	err := retry(ctx, 2*time.Second, func() error {
		if err := r.logIn(ctx, u); err != nil || u.login["token"] != earlier["token"] {
			return err
		}
		return errSame
	})
	if err != nil && !errors.Is(err, errSame) {
		return nil, err
	}
	logins := []values{u.login}
	if r.works(ctx, earlier, false) == nil { // Some applications allow one login at a time.
		logins = append(logins, earlier)
	}
	return logins, nil
}

// cause makes the event happen, and notes what that has done to the user.
func (r *run) cause(ctx context.Context, e *event, with values) error {
	if e.kind == revokeUser {
		return r.revokeUser(ctx, with)
	}
	u := r.subject
	if e.steps.uses("new_password") {
		// Whoever knows the first password can find this one, should the run be killed.
		r.passwords++
		with["new_password"] = fmt.Sprint(r.password, "-", r.passwords)
	}
	_, err := r.perform(ctx, e.steps, with)
	if with["password"] != u.values["password"] {
		u.values["password"], r.changer = with["password"], cmp.Or(r.changer, e)
	}
	if err == nil && e.kind == deletion {
		u.created = false
	}
	return err
}

func (r *run) revokeUser(ctx context.Context, login values) error {
	seen, err := r.explain(ctx, login, "token")
	if err != nil {
		return err
	}
	if seen.User == "" {
		return errors.New("to Rescind, the token names no user; set the issuer's claims.user")
	}
	request := service.Request{Kind: revocation.User, Issuer: seen.Issuer, Value: service.Text(seen.User), Exact: true, Metadata: byProve}
	return r.API(ctx, http.MethodPost, "/v1/revocations", request, new(service.Receipt))
}

// comeBack logs the user in again. One who was deleted is created first.
func (r *run) comeBack(ctx context.Context) error {
	if u := r.subject; r.create != nil && !u.created {
		return r.enrol(ctx, u)
	}
	return r.logIn(ctx, r.subject)
}

func (r *run) areAlive(ctx context.Context, e *event, old []values, result *Result) error {
	// A watch may take that long to do harm.
	for end := time.Now().Add(e.within); ; time.Sleep(pollEvery) {
		if err := r.works(ctx, old[0], false); err != nil {
			result.OldToken = "rejected"
			return fmt.Errorf("it has logged the user out: %w", err)
		}
		if result.OldToken = "still works"; time.Now().After(end) {
			return nil
		}
	}
}

// areDead fails if any of the logins still gets in, with its token or by a refresh.
func (r *run) areDead(ctx context.Context, e *event, old []values, result *Result) error {
	for i, login := range old {
		whose := []string{"the old", "another device's old"}[i]
		refused, err := r.isRefused(ctx, r.check, maps.Clone(login))
		switch {
		case err != nil:
			return fmt.Errorf("%s token could not be tried: %w", whose, err)
		case refused == nil:
			result.OldToken = "STILL WORKS"
			return fmt.Errorf("%s token still works", whose)
		case hasExpired(login["token"]):
			return fmt.Errorf("%s token has expired meanwhile, so its rejection proves nothing", whose)
		}
		if result.OldToken = refused.String(); refused.reason() == "" {
			result.OldToken += ", not from Rescind"
		}
		// After a change of role, a refresh is how the user gets the new one.
		if r.refresh == nil || e.kind == roleChange {
			continue
		}
		// A refresh that succeeds may spend its token, so the login goes on with the new ones.
		if refused, err = r.isRefused(ctx, slices.Concat(r.refresh, r.check), login); err != nil {
			return fmt.Errorf("%s refresh token could not be tried: %w", whose, err)
		} else if refused == nil {
			result.OldToken = "REFRESH WORKS"
			return fmt.Errorf("%s refresh token still gets a token that works", whose)
		}
	}
	return nil
}

// isRefused returns the reply that refuses one of the steps, or nil if all succeed.
func (r *run) isRefused(ctx context.Context, all steps, with values) (*reply, error) {
	_, err := r.perform(ctx, all, with)
	if refused, ok := errors.AsType[*refusal](err); ok {
		return refused.reply, nil
	}
	return nil, err
}

func hasExpired(raw string) bool {
	parsed, err := token.Parse(raw)
	if err != nil {
		return false
	}
	expires, _ := parsed.Claims.Time("exp")
	return expires != 0 && expires <= time.Now().UnixMilli()
}

// checkNewTokens tries those that the event's own reply has given, if its steps take any.
func (r *run) checkNewTokens(ctx context.Context, e *event, after values) error {
	if !e.steps.takes("token") {
		return nil
	}
	refresh := slices.ContainsFunc(e.steps.takenNames(), func(name string) bool { return name != "token" && r.refresh.uses(name) })
	if err := r.works(ctx, maps.Clone(after), refresh); err != nil {
		return fmt.Errorf("the new token in the event's reply does not work, so its route may need keep_new_tokens: %w", err)
	}
	return nil
}

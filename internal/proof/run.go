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

	"github.com/rescind/rescind/shared/throttle"
)

const (
	pollEvery    = 200 * time.Millisecond
	startTimeout = 10 * time.Second
)

// A run is one of a drill.
type run struct {
	*Drill
	Needs
	secrets secrets
	// answer is set while a question waits for one.
	answer chan string

	// common has what setup has taken. A later step can take one of those anew, as when a session is renewed.
	common values
	// The bystander is nil if the drill has none.
	subject, other *user
	// passwords counts the new ones so far, and changer is the first event that has set one.
	passwords int
	changer   *event
}

// A user is a test user.
type user struct {
	// values are those of the drill, with the user's name and password, and what create has taken.
	values values
	// login has those too, with the tokens of the last login that worked. It is nil if there is none.
	login values
	// created is set while the application has the user because of this run.
	created bool
}

// Run does each event, and cleans up. If the context ends, it stops early, and still cleans up.
func (d *Drill) Run(ctx context.Context, with Needs) *Report {
	r, report := &run{Drill: d, Needs: with, common: values{}}, newReport(d.url)
	r.secrets.add(d.password)
	for _, secret := range d.environment {
		r.secrets.add(secret)
	}

	r.Progress("set-up")
	failure := r.setUp(ctx)
	if failure != nil {
		report.add(Result{Event: "set-up", Outcome: Failed, Problem: failure.Error()})
	}
	try := func(kind string, result Result, work func(*Result) error) {
		switch {
		case d.skips(kind):
			result.Problem = "it was left out with --skip"
		case failure != nil || ctx.Err() != nil:
			result.Problem = "the drill has stopped before it"
		default:
			r.Progress(result.Event)
			report.try(result, work)
			return
		}
		result.Outcome = Skipped
		report.add(result)
	}
	try(issueTime, Result{Event: "issue time"}, func(result *Result) error { return r.checkIssueTime(ctx, result) })
	for i := range d.events {
		e := &d.events[i]
		try(e.kind, Result{Event: e.name, ASVS: kinds[e.kind].asvs}, func(result *Result) error { return r.prove(ctx, e, result) })
	}
	if ctx.Err() != nil {
		report.add(Result{Event: "whole drill", Outcome: Failed, Problem: errInterrupted.Error()})
	}

	r.Progress("clean-up")
	if err := r.cleanUp(context.WithoutCancel(ctx)); err != nil {
		report.add(Result{Event: "clean-up", Outcome: Failed, Problem: err.Error()})
	}
	return report
}

func (r *run) setUp(ctx context.Context) error {
	if err := r.awaitGateway(ctx); err != nil {
		return err
	}
	given := maps.Clone(r.environment)
	given["url"], given["password"] = r.url, r.password
	if _, err := r.perform(ctx, r.setup, maps.Clone(given)); err != nil {
		return err
	}
	named := func(name string) *user {
		u := &user{values: maps.Clone(given)}
		u.values["user"] = name
		return u
	}
	r.subject = named(r.user)
	if err := r.enrol(ctx, r.subject); err != nil || r.bystander == "" {
		return err
	}
	r.other = named(r.bystander)
	return r.enrol(ctx, r.other)
}

// withoutRouters is what Traefik answers while it loads its configuration.
const withoutRouters = "404 page not found\n"

// awaitGateway gives one that has just been started time to get its policy.
func (r *run) awaitGateway(ctx context.Context) error {
	var unreachable error
	_ = retry(ctx, startTimeout, func() error { // A reply that stays may be the application's own, for this path.
		got, err := r.send(ctx, request{method: http.MethodGet, url: r.url + "/", header: http.Header{}})
		if unreachable = err; err == nil && (got.status == http.StatusServiceUnavailable || string(got.body) == withoutRouters) {
			return errors.New("not ready")
		}
		return err
	})
	return unreachable
}

// enrol creates the user if the drill does that, and logs them in.
func (r *run) enrol(ctx context.Context, u *user) error {
	if r.create == nil {
		return r.logIn(ctx, u)
	}
	name := u.values["user"]
	delete(u.values, "id")
	_, err := r.perform(context.WithoutCancel(ctx), r.create, u.values)
	// Some applications report success for a name that is taken. A new id, or a login, shows that the user is this run's.
	u.created = u.values["id"] != "" && r.delete.uses("id") && slices.ContainsFunc(r.create, (*step).makesID)
	if err != nil && u.created {
		return fmt.Errorf("creating %q: %w", name, err)
	} else if err != nil {
		return fmt.Errorf("creating %q: %w; the drill needs a name that no user has, and deletes no user that it could not create", name, err)
	}
	if _, err := r.perform(context.WithoutCancel(ctx), r.login, maps.Clone(u.values)); err != nil && !u.created {
		return fmt.Errorf("%q cannot log in, so it may be someone else's, and is not deleted: %w", name, err)
	}
	u.created = true
	return r.logIn(ctx, u)
}

// logIn succeeds only if the new token works, and also that of a refresh. So each later check is one that could fail.
func (r *run) logIn(ctx context.Context, u *user) error {
	u.login = nil
	login := maps.Clone(u.values)
	if _, err := r.perform(ctx, r.login, login); err != nil {
		return err
	}
	if err := r.works(ctx, login, r.refresh != nil); err != nil {
		return err
	}
	u.login = login
	return nil
}

// works tries a login's token. With refresh it then gets new tokens, and tries those.
func (r *run) works(ctx context.Context, login values, refresh bool) error {
	_, err := r.perform(ctx, r.check, maps.Clone(login))
	if err != nil || !refresh {
		return err
	}
	if _, err := r.perform(ctx, r.refresh, login); err != nil {
		return err
	}
	return r.works(ctx, login, false)
}

// stayLoggedIn logs the user in, unless their last login still works.
func (r *run) stayLoggedIn(ctx context.Context, u *user) error {
	if u.login != nil && r.works(ctx, u.login, false) == nil {
		return nil
	}
	return r.logIn(ctx, u)
}

// retry calls attempt until it succeeds, for so long at most. It calls it at least once.
func retry(ctx context.Context, within time.Duration, attempt func() error) error {
	for end := time.Now().Add(within); ; throttle.Sleep(ctx, max(pollEvery, min(within/20, time.Second))) {
		if err := attempt(); err == nil || ctx.Err() != nil || time.Now().After(end) {
			return err
		}
	}
}

// cleanUp deletes the users that the run has created, or else gives the test user their password back.
func (r *run) cleanUp(ctx context.Context) (err error) {
	for _, u := range []*user{r.subject, r.other} {
		if u != nil && u.created {
			if failure := r.performAs(ctx, u, r.delete, nil); failure != nil {
				err = errors.Join(err, fmt.Errorf("%q is still there: %w", u.values["user"], failure))
			}
		}
	}
	if u := r.subject; r.create == nil && r.changer != nil && u.values["password"] != r.password {
		if failure := r.performAs(ctx, u, r.changer.steps, values{"new_password": r.password}); failure != nil {
			return fmt.Errorf("the password of %q is now the one that you gave, followed by %q: %w", r.user, u.values["password"][len(r.password):], failure)
		}
	}
	return err
}

// performAs logs the user in first if the steps need that. A token that the gateway rejects may do for them.
func (r *run) performAs(ctx context.Context, u *user, all steps, more values) error {
	with := maps.Clone(u.values)
	var loginErr error
	if all.usesAnyOf(r.login) {
		_, loginErr = r.perform(ctx, r.login, with)
	}
	maps.Copy(with, more)
	_, err := r.perform(ctx, all, with)
	if err != nil {
		return cmp.Or(loginErr, err)
	}
	return nil
}

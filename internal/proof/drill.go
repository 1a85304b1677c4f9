package proof

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
)

// A Drill is a valid drill file.
type Drill struct {
	url, mailbox    string
	user, bystander string
	password        string

	// Setup is run once. Create and delete are run for each test user, if the drill has them.
	setup, create, delete steps
	// Check is a request that needs a login, and refresh gets a login new tokens.
	login, check, refresh steps
	events                []event

	// environment has the variables that steps name. All count as secrets.
	environment values
	skipped     []string
}

// The kinds of event that need code of their own.
const (
	issueTime    = "issue_time"
	harmlessEdit = "harmless_edit"
	logout       = "logout"
	roleChange   = "role_change"
	revokeUser   = "revoke_user"
	deletion     = "delete"
)

// kinds has the name in reports, and the requirement of ASVS 5.0, for each kind of event.
var kinds = map[string]struct{ name, asvs string }{
	harmlessEdit:      {"harmless edit", ""},
	logout:            {"logout", "7.4.1"},
	"logout_all":      {"logout of all devices", "7.5.2"},
	"password_change": {"password change", "7.4.3"},
	"password_reset":  {"password reset", "7.4.3"},
	"admin_password":  {"password set by an admin", "7.4.3"},
	roleChange:        {"role change", "8.3.2"},
	"disable":         {"user disabled", "7.4.2"},
	deletion:          {"user deleted", "7.4.2"},
	revokeUser:        {"user revoked in Rescind", "7.4.5"},
}

type event struct {
	kind, name  string
	steps, undo steps
	// within is how long old tokens may go on working.
	within time.Duration
}

// Options are what the command line adds to a drill file.
type Options struct {
	// URL replaces the file's. Mailbox is the URL of a Mailpit, or "" to ask the operator for each mail.
	URL, Mailbox string
	// Skip has kinds of event.
	Skip []string
}

// Load reads a drill file. If that has mistakes, the error is a yamlfile.Problems.
func Load(path string, o Options) (*Drill, error) {
	d := &Drill{mailbox: strings.TrimSuffix(o.Mailbox, "/"), skipped: o.Skip, environment: values{}}
	reader := &yamlfile.Reader{Path: path, Kind: "drill", Needs: "url, user, login, check and events", IfAbsent: `"rescind init --app" writes a drill, and docs/prove.md describes one`}
	if err := reader.Read(func(top yamlfile.Value) { d.read(top, o.URL) }); err != nil {
		return nil, err
	}
	for _, kind := range o.Skip {
		if kind != issueTime && !slices.ContainsFunc(d.events, func(e event) bool { return e.kind == kind }) {
			return nil, fmt.Errorf("--skip: the drill has no event %q", kind)
		}
	}
	return d, nil
}

// IsWebURL reports whether a text is an http or https URL.
func IsWebURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != ""
}

func (d *Drill) read(top yamlfile.Value, givenURL string) {
	f := top.Fields()
	defer f.Done()
	if address := f.Get("url"); givenURL == "" {
		if givenURL = address.Text(); !IsWebURL(givenURL) {
			address.Fail("must be the gateway's, as in https://app.example.com")
		}
	}
	d.url = strings.TrimSuffix(givenURL, "/")
	d.readUsers(f)

	// Each part may use the values that the parts before it have taken.
	known := scope{drill: d, names: []string{"url"}}
	d.setup = known.readSteps(f.Get("setup"))
	known.add("user", "password")
	d.create = known.readSteps(f.Get("create"))
	d.login = known.readSteps(f.Get("login"))
	d.check = known.inner().readSteps(f.Get("check"))
	d.refresh = known.inner().readSteps(f.Get("refresh"))
	d.delete = known.inner().readSteps(f.Get("delete"))
	d.events = yamlfile.Each(f.Get("events"), func(v yamlfile.Value) event { return d.readEvent(v, known.inner()) })

	for _, name := range []string{"login", "check", "events"} {
		if !f.Get(name).Present() {
			f.Get(name).Fail("is missing")
		}
	}
	if !top.FileHasProblems() {
		d.checkParts(f)
	}
}

func (d *Drill) readUsers(f *yamlfile.Fields) {
	d.user, d.bystander = f.Get("user").Text(), f.Get("bystander").TextOr("")
	if strings.EqualFold(d.user, d.bystander) {
		f.Get("bystander").Fail("must be another user")
	}
	password := f.Get("password")
	if !password.Present() {
		if !f.Get("create").Present() {
			password.Fail("is missing; only a drill with create can make one up")
		}
		d.password = "Dr1ll-" + rand.Text()[:20] // It has all that rules for passwords ask for.
		return
	}
	if password.Expand(func(string) string { return "$" }) != "$" {
		password.Fail("must come from the environment, as in ${DRILL_PASSWORD}")
	}
	d.password = password.Text()
}

// checkParts refuses a drill whose checks could not fail, or that could not clean up.
func (d *Drill) checkParts(f *yamlfile.Fields) {
	switch {
	case !d.login.takes("token"):
		f.Get("login").Fail("must take the access token, as in take: {token: reply.access_token}")
	case d.setup.takes("token") || d.setup.takes("id"):
		f.Get("setup").Fail("cannot take token or id, which are a test user's; choose another name, such as admin")
	case len(d.check) != 1 || !d.check.uses("token") || d.check[0].method == "":
		f.Get("check").Fail("must be one request that sends the token, as in bearer: ${token}")
	case d.refresh != nil && (!d.refresh.takes("token") || !d.refresh.usesAnyOf(d.login)):
		f.Get("refresh").Fail("must send a value that login takes, and take the new token")
	case d.create != nil && d.delete == nil:
		f.Get("create").Fail("needs delete, so that the drill can clean up")
	case d.delete != nil && d.create == nil:
		f.Get("delete").Fail("needs create; a drill deletes only the users that it has created")
	}
}

func (d *Drill) readEvent(v yamlfile.Value, known *scope) event {
	f := v.Fields()
	defer f.Done()
	kind, given, undo := f.Get("event"), f.Get("steps"), f.Get("undo")
	kind.Text()
	e := event{kind: yamlfile.OneOf(kind, "", slices.Sorted(maps.Keys(kinds))...)}
	e.name = f.Get("name").TextOr(kinds[e.kind].name)
	e.within = f.Get("within").DurationWithin(0, time.Second, time.Hour)
	known.add("new_password")
	e.steps = known.readSteps(given)
	e.undo = known.readSteps(undo)

	switch {
	case e.kind == deletion && d.create == nil:
		kind.Fail("needs create and delete; a drill deletes only the users that it has created")
	case e.kind == deletion && !given.Present():
		e.steps = d.delete
	case e.kind == revokeUser && given.Present():
		given.Fail("cannot go with revoke_user, which calls Rescind's API")
	case e.kind != revokeUser && !given.Present():
		given.Fail("is missing")
	case (e.kind == "disable" || e.kind == roleChange) && !undo.Present():
		undo.Fail("is missing; the user must be as before for the next event")
	}
	return e
}

// NeedsAPI reports whether the drill calls Rescind's.
func (d *Drill) NeedsAPI() bool {
	return !d.skips(issueTime) || slices.ContainsFunc(d.events, func(e event) bool { return e.kind == revokeUser && !d.skips(e.kind) })
}

func (d *Drill) skips(kind string) bool {
	return slices.Contains(d.skipped, kind)
}

// Plan says what the drill will change.
func (d *Drill) Plan() string {
	var names []string
	var changesPassword bool
	for _, e := range d.events {
		if !d.skips(e.kind) {
			names, changesPassword = append(names, e.name), changesPassword || e.steps.uses("new_password")
		}
	}
	users := fmt.Sprintf("%q", d.user)
	if d.bystander != "" {
		users += fmt.Sprintf(" and %q", d.bystander)
	}
	lines := []string{fmt.Sprintf("This drill logs in as %s through %s.", users, ShowURL(d.url))}
	if d.create != nil {
		lines = append(lines, "It creates each of them first, and deletes each at the end.")
	}
	lines = append(lines, fmt.Sprintf("It does these to %q, whose tokens will end: %s.", d.user, cmp.Or(strings.Join(names, ", "), "none")))
	if d.create == nil && changesPassword {
		lines = append(lines, "It puts the password back at the end.")
	}
	return strings.Join(lines, "\n")
}

package logins

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// A djangoSite is a real application, behind what "rescind init" writes for one of its tokens.
type djangoSite struct {
	server   *rig.Server
	gateways []*rig.Gateway
	// direct goes around the gateways, as Django's own admin might.
	direct *lab.Client
}

// A device is one login of a user.
type device struct {
	user, access, refresh string
}

// startDjango adds to init's policy what the manual's page gives under these headings.
func startDjango(t *testing.T, sections ...string) *djangoSite {
	database, err := rig.StartPostgres()
	lab.Check(t, err)
	t.Cleanup(database.Close)
	s := rig.Newcomer(t, rig.Binary)
	d := &djangoSite{server: s, direct: &lab.Client{T: t, Name: "Django", Port: proc.FreePort()}}
	s.Ports[site.UpstreamPort], s.Env = d.direct.Port, append(s.Env, "DATABASE_URL="+database.URL("postgres"))
	rig.StartCounterpart(t, rig.Python(), "django_app.py", d.direct.Port, "SHOP_SECRET="+string(lab.Secrets["shop"]), fmt.Sprint("DATABASE_PORT=", database.Port))

	s.Write("secret", string(lab.Secrets["shop"]))
	s.MustRun("init", d.newUser(d.direct).access, "--secret-file", "secret")
	s.UseGeneratedKeys()
	policy := s.Read("rescind.yaml")
	for _, heading := range sections {
		_, section, _ := strings.Cut(lab.ReadFile(t, "../../docs/django.md"), "\n## "+heading+"\n")
		sample := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindStringSubmatch(section)[1]
		if !strings.HasPrefix(sample, "routes:\n") {
			sample += "routes:\n"
		}
		policy = strings.Replace(policy, "\nroutes:\n", "\n"+sample, 1)
	}
	s.Write("rescind.yaml", s.Localise(policy))
	s.Start()
	envoy := rig.External("envoy", false, site.EnvoyPort, func(place site.Site) (*proc.Process, error) {
		return place.EnvoyOn(s.Read("envoy.yaml"))
	})
	d.gateways = s.Front(envoy, rig.Traefik)
	return d
}

func credentials(user, password string) string {
	return "username=" + user + "&password=" + password
}

func (d *djangoSite) newUser(via *lab.Client) device {
	user := lab.Unique()
	d.direct.Want(d.direct.Post("/register", "", credentials(user, "first"), lab.AsForm), "status 201")
	return logIn(via, user, "first")
}

func logIn(via *lab.Client, user, password string) device {
	got := via.Post("/api/token/", "", credentials(user, password), lab.AsForm)
	return device{user, got.Field("access"), got.Field("refresh")}
}

func (l device) post(via *lab.Client, view, access string) lab.Answer {
	return via.Post("/api/token/"+view+"/", access, `{"refresh": "`+l.refresh+`"}`, lab.AsJSON)
}

// expectIn holds both of a device's tokens to working, at every gateway.
func (d *djangoSite) expectIn(l device) {
	d.server.T.Helper()
	for _, g := range d.gateways {
		g.Want(g.Get("/orders", l.access), "status 200")
		g.Want(g.Get("/orders", l.post(&g.Client, "refresh", "").Field("access")), "status 200")
	}
}

// expectOut holds them to a rejection that is Rescind's, and not Django's.
func (d *djangoSite) expectOut(l device, reason string) {
	d.server.T.Helper()
	for _, g := range d.gateways {
		g.Want(g.Get("/orders", l.access), reason)
		g.Want(l.post(&g.Client, "refresh", ""), reason)
	}
}

func TestOutMeansOutAtDjangoAndTheNextLoginWorks(t *testing.T) {
	t.Parallel()
	d := startDjango(t, "Log out everywhere after a password change")
	bystander := d.newUser(d.direct)
	for _, g := range d.gateways {
		via := &g.Client
		laptop := d.newUser(via)
		phone := logIn(via, laptop.user, "first")
		g.Want(g.Get("/orders", laptop.refresh), "wrong_claims")
		d.expectIn(laptop)

		g.Want(laptop.post(via, "blacklist", laptop.access), "status 200")
		d.expectOut(laptop, "token_revoked")
		if got := laptop.post(d.direct, "refresh", ""); got.Status != http.StatusUnauthorized {
			t.Errorf("Django's own blacklist was not written: %+v", got)
		}
		again := logIn(via, laptop.user, "first")
		d.expectIn(again)
		d.expectOut(laptop, "token_revoked")

		g.Want(g.Post("/account/password", again.access, "old=mistyped&new=second", lab.AsForm), "status 400")
		d.expectIn(phone)
		changed := g.Want(g.Post("/account/password", again.access, "old=first&new=second", lab.AsForm), "status 200")
		d.expectOut(phone, "user_revoked")
		d.expectIn(device{phone.user, changed.Field("access"), changed.Field("refresh")})
		last := logIn(via, phone.user, "second")
		d.expectIn(last)
		d.expectOut(again, "user_revoked")

		g.Want(lab.Send("DELETE", g.URL("/account"), last.access, ""), "status 204")
		d.expectOut(last, "banned")
		d.expectIn(bystander)
	}
}

func TestDjangosLogoutReachesAnAccessTokenThatWasNotSent(t *testing.T) {
	t.Parallel()
	d := startDjango(t, "Reach access tokens that a logout does not send")
	bystander := d.newUser(d.direct)
	for _, g := range d.gateways {
		laptop := d.newUser(&g.Client)
		g.Want(laptop.post(&g.Client, "blacklist", ""), "status 200")
		rig.Expect(t, d.gateways, laptop.access, "user_revoked")
		g.Want(laptop.post(&g.Client, "refresh", ""), "token_revoked")
		d.expectIn(logIn(&g.Client, laptop.user, "first"))
		d.expectIn(bystander)
	}
}

func TestDjangosOwnTablesAsSources(t *testing.T) {
	t.Parallel()
	d := startDjango(t, "Follow changes that do not pass the gateway")
	d.server.AwaitSources("blacklist", "users")
	leaving, deleted, bystander := d.newUser(d.direct), d.newUser(d.direct), d.newUser(d.direct)
	d.direct.Want(leaving.post(d.direct, "blacklist", ""), "status 200")
	d.direct.Want(lab.Send("DELETE", d.direct.URL("/account"), deleted.access, ""), "status 204")

	rig.ExpectSoon(t, d.gateways, "/orders", deleted.access, "banned")
	d.expectOut(deleted, "banned")
	for _, g := range d.gateways {
		lab.Await(t, "the blacklisted token is rejected", func() bool { return leaving.post(&g.Client, "refresh", "").Outcome() == "token_revoked" })
	}
	d.expectIn(logIn(d.direct, leaving.user, "first"))
	d.expectIn(bystander)
}

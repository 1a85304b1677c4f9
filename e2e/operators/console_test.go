package operators

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

const readerKey = "test-reader-key"

var consolePolicy = []string{
	"api_keys:\n", "sessions: {}\napi_keys:\n  - {name: support, role: writer, key: test-writer-key}\n  - {name: auditor, role: reader, key: " + readerKey + "}\n",
}

// openConsole starts from the listener's bare address, as an operator would.
func openConsole(s *rig.Server) *browser {
	s.T.Helper()
	b := newBrowser(s.T)
	b.do(chromedp.Navigate(s.API.Server))
	b.see("h1", "Sign in")
	return b
}

func (b *browser) signIn(key string) *browser {
	b.t.Helper()
	b.enter("key", key)
	b.click("button", "Sign in")
	b.see("nav")
	b.see("h1")
	return b
}

// visit shows a screen by its address, such as "users?user=42".
func (b *browser) visit(address string) {
	b.t.Helper()
	b.eval(`(document.querySelector("main").replaceChildren(), history.pushState(null, "", %s), dispatchEvent(new Event("hashchange")))`, "#/"+address)
	b.see("h1")
}

// closeWhenConfirmed waits for the dialog to say that the whole fleet has the write.
func (b *browser) closeWhenConfirmed() {
	b.t.Helper()
	b.see("dialog", "Confirmed by")
	b.click("dialog button", "Close")
}

func TestTheConsoleRevokesAUserWatchesEachGatewayConfirmAndLifts(t *testing.T) {
	s := rig.StartExample(t, append(consolePolicy, "after: 60s", "after: 1h")...)
	wire := lab.NewLink(t, s.Ports[site.APIPort])
	gateways := append(s.Front(rig.Envoy), s.Via(wire).Front(rig.Traefik)...)
	token := lab.Mint(claims{"sub": "alice"})
	rig.Expect(t, gateways, token, "allow")

	b := openConsole(s).signIn(lab.AdminKey)
	for _, g := range s.Gateways() {
		b.see("tr", g.Name, g.Type, "Up to date", s.Status().PolicyVersion)
	}
	b.click("nav a", "Users")
	b.enter("user", "alice")
	b.click("button", "Find")
	b.see("h2", "alice", "Not revoked")
	b.click("a", "Log out everywhere")
	b.enter("reason", "security_incident")

	wire.Pause()
	b.click("button", "Revoke")
	b.see("dialog", "So far, 1 of 2 gateways")
	b.see("dialog li", "traefik", "Waiting")
	rig.Expect(t, gateways[:1], token, "user_revoked")
	rig.Expect(t, gateways[1:], token, "allow")
	wire.Restore()
	b.see("dialog", "Confirmed by 2 of 2 gateways")
	b.see("dialog li", "traefik", "Confirmed")
	rig.Expect(t, gateways, token, "user_revoked")
	b.closeWhenConfirmed()

	b.click("nav a", "Overview")
	b.see(".legend li", "user_revoked", "3")
	b.see(".bars rect.colour-admitted")

	b.click("nav a", "Explain")
	b.enter("token", token)
	b.click("button", "Explain")
	b.see(".notice", "Rejected with 401: user_revoked")
	b.see("tr", "alice", "Security incident", "by ops")
	b.see(".checklist li", "Failed")

	b.click("nav a", "Records")
	b.see("h1", "Records")
	b.click("td button", "Lift")
	b.enter("why", "false alarm")
	b.click("dialog button", "Lift")
	b.closeWhenConfirmed()
	rig.Expect(t, gateways, token, "allow")
	b.see(".empty", "Nothing is revoked")

	b.click("nav a", "Audit")
	b.see("tr", "Revoked", "alice", "High")
	b.enter("event", "lifted")
	b.click("button", "Filter")
	b.await("the filter", func() bool { return b.shows("tr", "Lifted", "alice", "false alarm") && !b.shows("tr", "Revoked") })
}

func TestTheConsoleRevokesEveryKindAndAsksBeforeWideOnes(t *testing.T) {
	s := rig.StartExample(t)
	gateways := s.Front(rig.Envoy)
	b := openConsole(s).signIn(lab.AdminKey)
	choose := func(kind string, fields ...string) {
		b.visit("revoke")
		b.click(`label:has([value="` + kind + `"])`)
		for pair := range slices.Chunk(fields, 2) {
			b.enter(pair[0], pair[1])
		}
		b.click("#submit")
	}
	stolen := lab.Mint(nil)
	for _, c := range []struct {
		kind, token, want string
		fields            []string
	}{
		{"token", stolen, "token_revoked", []string{"value", " Bearer " + stolen}},
		{"session", lab.Mint(claims{"sid": "s1"}), "session_revoked", []string{"value", "s1"}},
		{"version", lab.Mint(claims{"sub": "vera", "token_version": 2}), "old_version", []string{"value", "vera", "version", "3"}},
		{"ban", lab.Mint(claims{"sub": "bob"}), "banned", []string{"value", "bob", "until", "2099-01-02T03:04"}},
	} {
		choose(c.kind, c.fields...)
		b.closeWhenConfirmed()
		rig.Expect(t, gateways, c.token, c.want)
	}
	var bob service.User
	lab.Check(t, s.Call("GET", "/v1/users/bob", nil, &bob))
	if want := time.Date(2099, 1, 2, 3, 4, 0, 0, time.Local); !bob.BannedUntil.Equal(want) {
		t.Errorf("the ban ends at %s, want %s", bob.BannedUntil, want)
	}

	choose("ban", "value", "bob", "until", "2001-01-01T00:00")
	b.see("[role=alert]", "Until is in the past")

	tenant := lab.Mint(claims{"tenant": "acme"})
	choose("claim", "claim", "tenant", "value", "acme")
	b.click("dialog button", "Cancel")
	rig.Expect(t, gateways, tenant, "allow")
	b.click("#submit")
	b.click("dialog button", "Revoke them all")
	b.closeWhenConfirmed()
	rig.Expect(t, gateways, tenant, "claim_revoked")

	anyone := lab.Mint(nil)
	choose("issuer")
	b.enter("retyped", "yes")
	b.click("dialog button", "Revoke them all")
	b.see("dialog [role=alert]", "Type shop to go on")
	rig.Expect(t, gateways, anyone, "allow")
	b.enter("retyped", "shop")
	b.click("dialog button", "Revoke them all")
	b.closeWhenConfirmed()
	rig.Expect(t, gateways, anyone, "issuer_revoked")

	// The console offers what the server takes.
	b.visit("revoke")
	offers(b, "[name=kind]", service.Kinds)
	offers(b, "#reason option", config.Reasons)
	b.visit("audit")
	offers(b, "#event option", config.Events)
	offers(b, "#risk option", config.Risks)

	for range 50 {
		s.Revoke(service.Request{Kind: "session", Value: service.Text(lab.Unique())})
	}
	b.visit("records")
	b.click("button", "Show more")
	b.see("tbody tr:nth-child(56):last-child")
}

func offers[T ~string](b *browser, selector string, want []T) {
	b.t.Helper()
	got := b.eval(`[...document.querySelectorAll(%s)].map(e => e.value).filter(Boolean).sort().join(" ")`, selector)
	if want := fmt.Sprint(slices.Sorted(slices.Values(want))); "["+got+"]" != want {
		b.t.Errorf("%s: got %s, want %s", selector, got, want)
	}
}

func TestTheConsoleShowsMarkupAsTextAndFitsAPhone(t *testing.T) {
	markup := func(word string) string {
		return `"><img src=x><b>` + word + `</b>&amp;/?#%2F` + strings.Repeat("w", 50)
	}
	user, session, agent, note := markup("user"), markup("session"), markup("agent"), markup("note")
	s := rig.StartExample(t, consolePolicy...)
	gateways := s.Front(rig.Envoy)
	token, otherDevice := lab.Mint(claims{"sub": user, "sid": session}), lab.Mint(claims{"sub": user})
	gateways[0].Want(lab.Send("GET", gateways[0].URL("/orders"), token, "", "User-Agent: "+agent), "allow")

	b := openConsole(s)
	b.do(chromedp.EmulateViewport(360, 740))
	b.signIn(lab.AdminKey)
	seeText := func(selector string, texts ...string) {
		t.Helper()
		b.see(selector, texts...)
		if b.eval(`document.querySelector("b, img[src=x]")`) != "null" {
			t.Errorf("%q became markup", texts)
		}
		if b.eval(`[...document.querySelectorAll("html, dialog")].some(e => e.scrollWidth > e.clientWidth)`) == "true" {
			t.Errorf("%s with %q is wider than the screen", selector, texts)
		}
	}
	seeText("h2", "Gateways")
	b.visit("users?user=" + url.QueryEscape(user))
	seeText("tr", agent, "Active")
	b.click("td button", "End")
	seeText("dialog", agent)
	b.click("dialog button", "End session")
	b.closeWhenConfirmed()
	b.see("tr", agent, "Ended")
	rig.Expect(t, gateways, token, "session_revoked")
	rig.Expect(t, gateways, otherDevice, "allow")

	b.click("a", "Ban")
	b.see("h1", "Revoke")
	b.enter("note", note)
	b.click("#submit")
	seeText("dialog h2", user)
	b.closeWhenConfirmed()
	rig.Expect(t, gateways, otherDevice, "banned")
	for _, address := range []string{"records", "audit", "users?user=" + url.QueryEscape(user)} {
		b.visit(address)
		seeText("tr", user, note)
	}
	b.visit("records")
	seeText("tr", session)
	b.visit("explain")
	b.enter("token", otherDevice)
	b.click("#submit")
	seeText("tr", user, note)
}

func TestTheConsoleRespectsRolesAndKeepsTheKeyToItself(t *testing.T) {
	s := rig.StartExample(t, consolePolicy...)
	token := lab.Mint(claims{"sub": "alice", "token_version": 2})
	rig.Expect(t, s.Front(rig.Envoy), token, "allow")
	s.Revoke(service.Request{Kind: "version", Value: "alice", Version: "2"})
	b := openConsole(s)
	for key, want := range map[string]string{"wrong": "does not know that key", "“quoted”": "printable ASCII", lab.GatewayKey: "a gateway's key"} {
		b.enter("key", key)
		b.click("button", "Sign in")
		b.see("[role=alert]", want)
	}

	for key, want := range map[string]string{
		lab.AdminKey: "Revoke,Log out everywhere,Ban,Lift,End,Undo", "test-writer-key": "Revoke,Log out everywhere,Ban,End", readerKey: "",
	} {
		b.signIn(key).visit("users?user=alice")
		b.see("tr", "Active")
		b.see("h2", "Latest events")
		if got := b.eval(`[...document.querySelectorAll("a[href^='#/revoke'], td button")].map(e => e.innerText)`); got != want {
			t.Errorf("%s is offered %q, want %q", key, got, want)
		}
		b.visit("revoke")
		if b.shows("#submit") != (want != "") {
			t.Errorf("%s: the address of the form leads to the wrong screen", key)
		}
		b.click("button", "Sign out")
		b.see("h1", "Sign in")
		if kept := b.eval("sessionStorage.length"); kept != "0" {
			t.Errorf("%s items outlast signing out", kept)
		}
	}

	b.signIn(readerKey).visit("users")
	b.enter("user", token)
	b.click("button", "Find")
	b.see("[role=alert]", "That is a whole token")
	b.do(chromedp.Reload())
	b.see(".operator", "auditor", "reader")
	if got := b.eval("[location.href, document.cookie, localStorage.length]"); got != s.API.Server+"/console/#/users,,0" {
		t.Errorf("the address, the cookies and the lasting items are %s", got)
	}

	b.visit("overview")
	s.SetPolicy("config/examples/rescind.yaml")
	b.see(".signin", "no longer accepts your key")
}

func TestTheConsoleWorksByKeyboardAlone(t *testing.T) {
	s := rig.StartExample(t)
	gateways, token := s.Front(rig.Envoy), lab.Mint(claims{"sub": "alice"})
	b := openConsole(s)
	b.press(lab.AdminKey + kb.Enter)

	b.see(".bars")
	b.tabTo(".plot")
	b.press(kb.ArrowLeft)
	b.see(".axis p", " to ")

	b.tabTo("nav [href='#/revoke']")
	b.press(kb.Enter)
	b.see("h1:focus", "Revoke")
	b.press(kb.Tab + kb.ArrowDown + kb.Tab + "alice" + kb.Enter)
	b.see("dialog", "Banned alice", "Confirmed by 1 of 1 gateway.")
	rig.Expect(t, gateways, token, "banned")
	b.press(kb.Escape)
	b.see("#value:focus")

	b.tabTo("nav [href='#/records']")
	b.press(kb.Enter)
	b.tabTo("td button")
	b.press(kb.Enter)
	b.see("dialog #why:focus")
	b.press("by keyboard" + kb.Enter)
	b.see("dialog", "Lifted", "Confirmed by")
	rig.Expect(t, gateways, token, "allow")
	b.press(kb.Enter)
	b.await("the dialog to close", func() bool { return !b.shows("dialog") })
}

func TestTheConsoleSaysWhatIsWrong(t *testing.T) {
	withSource := []string{"routes:", "sources:\n  - {name: idp, type: oidc_backchannel, issuer: shop, client_ids: [web]}\nroutes:"}
	s := rig.StartExample(t, withSource...)
	b := openConsole(s).signIn(lab.AdminKey)
	b.see(".empty", "No requests")
	b.visit("users?user=alice")
	b.see(".empty", "Devices are not tracked")

	b.visit("overview")
	problem := s.Reloaded(func() { s.SetPolicy("config/examples/rescind.yaml", "leeway:", "leway:") }).Problems[0]
	b.see(".notice", "The policy file was refused", problem)

	refusal := lab.Send("POST", s.API.Server+"/hooks/idp", "", "logout_token=x").Field("error_description")
	b.see(".notice", "Failing: idp")
	b.click("a", "See the cause")
	b.see("tr", "idp", "Failing", refusal)

	b.visit("revoke?value=alice")
	s.Kill()
	b.click("#submit")
	b.see("[role=alert]", "Not known to be stored")
	b.click("nav a", "Overview")
	b.see("[role=alert]", "The server did not answer")
	s.SetPolicy("config/examples/rescind.yaml")
	s.Start()
	b.click("button", "Try again")
	b.see(".tile", "Ready")
	s.Kill()
	b.see("[role=alert]", "may be out of date")
}

func TestTheConsoleSaysHowFarALoginHasBeenEnded(t *testing.T) {
	noRefreshRoute := []string{"  - {path: /auth/refresh,", "  # {path: /auth/refresh,"}
	s := rig.StartExample(t, noRefreshRoute...)
	b := openConsole(s).signIn(lab.AdminKey)
	revoke := func(user string, texts ...string) {
		b.visit("revoke?kind=user&value=" + user)
		b.click("#submit")
		b.see("dialog .notice", texts...)
		b.closeWhenConfirmed()
	}
	revoke("alice", "A refresh can escape", "give the issuer a provider")
	b.visit("sources")
	b.see("tr", "shop", "Can escape", "Not told")

	// The tests' provider knows no such path.
	wire := lab.NewLink(t, lab.Must(strconv.Atoi(lab.Must(url.Parse(lab.ProviderURL())).Port())))
	wire.Sever()
	s.Reloaded(func() {
		s.SetPolicy("config/examples/rescind.yaml", append(noRefreshRoute, lab.OnIssuer(fmt.Sprintf(`provider: {user: {url: "http://127.0.0.1:%d/{user}"}}`, wire.Port))...)...)
	})
	revoke("bob", "The identity provider is being told")
	b.visit("records")
	b.see("tr", "bob", "Pending at the provider")
	b.visit("sources")
	b.see("tr", "shop", "Stopped", "1 pending", "did not answer")
	wire.Restore()
	b.see("tr", "shop", "1 given up", "no such id")
	b.visit("overview")
	b.see(".notice", "Failing: shop")
}

package operators

import (
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

var screenshots = flag.String("screenshots", "", "a `folder` for pictures of the console")

func (b *browser) picture(name string) {
	if *screenshots != "" {
		lab.Check(b.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), lab.Must(chromedp.Run(b.ctx, chromedp.CaptureScreenshot())), 0o600))
	}
}

func TestTheConsoleInAnIncident(t *testing.T) {
	const firefox = "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:133.0) Gecko/20100101 Firefox/133.0"
	s := rig.StartExample(t, consolePolicy...)
	gateways := s.Front(rig.BothGateways()...)
	alice, leaked := lab.Mint(claims{"sub": "42", "email": "alice@example.com"}), lab.Mint(claims{"sub": "43"})
	gateways[1].Want(lab.Send("GET", gateways[1].URL("/orders"), alice, "", "User-Agent: "+firefox), "allow")
	rig.Expect(t, gateways, leaked, "allow")
	gateways[0].Want(gateways[0].Post("/auth/logout", lab.Mint(claims{"sub": "44"}), ""), "status 204")
	s.Write("list.txt", "51\n52\n53\n")
	s.MustRun("import", "list.txt", "--kind", "ban")
	b := openConsole(s).signIn(lab.AdminKey)

	b.visit("revoke?kind=token")
	b.enter("value", "Authorization: Bearer "+leaked)
	b.enter("note", "seen as "+leaked)
	b.click("#submit")
	b.see("[role=alert]", "has a token in it")
	b.enter("note", "")
	b.click("#submit")
	b.see("dialog", "It hit 1 token in use")
	b.closeWhenConfirmed()
	rig.Expect(t, gateways, leaked, "token_revoked")

	b.visit("revoke?kind=user&value=alice@example.com")
	b.click("#submit")
	b.see("dialog", "ids look like numbers")
	b.picture("missed")
	b.closeWhenConfirmed()

	b.visit("users")
	b.enter("user", "Alice@Example.com")
	b.click("button", "Find")
	b.see("h2", "42", "Not revoked")
	b.see("tr", "Firefox on Windows", "Active")
	b.click("a", "Ban")
	b.see("h1", "Revoke")
	b.click("#submit")
	b.see("dialog", "It hit 1 token in use")
	b.closeWhenConfirmed()
	rig.Expect(t, gateways, alice, "banned")
	b.visit("users?user=42")
	b.see("tr", "Revoked", "Hit 1 token in use")
	b.picture("user")

	b.visit("records")
	b.see("tbody tr:first-child", "Ban", "42")
	b.see(".total", "8 records")
	b.picture("records")

	b.visit("audit")
	b.see("tr", "Logout", "44")
	b.see("tr", "Imported", "3 ban records")
	b.picture("audit")
	b.click("tbody tr:first-child button", "Undo")
	b.click("dialog button", "Undo")
	b.see("dialog", "Put back 1 record")
	b.closeWhenConfirmed()
	rig.Expect(t, gateways, alice, "allow")

	b.visit("sources")
	b.see("tr", "HMAC secret", "Accepted")
	b.picture("sources")
	b.click("td a", "Revoke")
	b.see("h1", "Revoke")
	b.click("#submit")
	b.see("dialog", "will have to log in again")
	b.picture("key")
	b.enter("retyped", "revoke")
	b.click("dialog button", "Revoke them all")
	b.see("dialog", "has no other key")
	b.closeWhenConfirmed()
	rig.Expect(t, gateways, alice, "signing_key_revoked")
}

func TestTheConsoleWarnsOfALockOut(t *testing.T) {
	s := rig.StartExample(t, "max_token_lifetime:", "# max_token_lifetime:")
	rig.Expect(t, s.Front(rig.Envoy), lab.Mint(claims{"sub": "42", "iat": nil}), "allow")
	b := openConsole(s).signIn(lab.AdminKey)
	b.see("main", "The policy may lock users out", "Set token_lifetime")
	b.visit("revoke?kind=user&value=42")
	b.click("#submit")
	b.see("dialog", "locks the user out for good")
}

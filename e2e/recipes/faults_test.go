package recipes

import (
	"bufio"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/proof"
)

// edit changes the policy, and waits until the server has it.
func (d *deployment) edit(old, text string) {
	d.Reloaded(func() { d.Write("rescind.yaml", strings.Replace(d.Read("rescind.yaml"), old, text, 1)) })
}

func TestADrillNamesAWrongLifetimeAndAWrongSecret(t *testing.T) {
	t.Parallel()
	a, _ := startFastAPI(t)
	d := a.deploy(t, "envoy", "--database", a.database, "--token-lifetime", "3580s")
	problem := func() string {
		report, _ := d.drill("drill.yaml", "--skip", "harmless_edit,logout,password_change,password_reset,admin_password,disable,revoke_user,delete")
		return fmt.Sprint(report.Events(proof.Failed), report.Results[0].Problem)
	}
	if got := problem(); !strings.Contains(got, "[issue time]") || !strings.Contains(got, "after its login, so it can escape a cut-off; it lasts about 1h0m0s") {
		t.Error(got)
	}
	d.edit("3580s", "2h")
	if got := problem(); !strings.Contains(got, "before its login, so a login after a cut-off is rejected; it lasts about 1h0m0s") {
		t.Error(got)
	}

	// Under revoked_only, a token that Rescind cannot verify reaches the application.
	d.Reloaded(func() { d.Write("data/issuer.secret", strings.Repeat("wrong", 8)) })
	if got := problem(); !strings.Contains(got, "the issuer's secret") {
		t.Error(got)
	}
}

// converse runs a drill, and answers each of its questions.
func (d *deployment) converse(answer func(question string) string, args ...string) string {
	cmd := d.command(args...)
	var stdout strings.Builder
	cmd.Stdout = &stdout
	answers, questions := lab.Must(cmd.StdinPipe()), bufio.NewReader(lab.Must(cmd.StderrPipe()))
	lab.Check(d.T, cmd.Start())
	var heard string
	for word, err := questions.ReadString(' '); err == nil; word, err = questions.ReadString(' ') {
		if heard += word; strings.HasSuffix(heard, "here: ") || strings.HasSuffix(heard, "done. ") {
			_, _ = io.WriteString(answers, answer(heard)+"\r\n")
			heard = ""
		}
	}
	if err := cmd.Wait(); err != nil {
		d.T.Errorf("%v\n%s%s", err, stdout.String(), heard)
	}
	return stdout.String()
}

var mailTo = regexp.MustCompile(`mail to "(.*)"`)

func TestTheReadmesTableIsWhatADrillPrintsAndAMailCanBePasted(t *testing.T) {
	t.Parallel()
	a, _ := startFastAPI(t)
	printed := a.deploy(t, "envoy", "--database", a.database).converse(func(question string) string {
		return "https://shop.example.com/reset?token=" + a.mail.Latest(mailTo.FindStringSubmatch(question)[1])
	}, "drill.yaml")
	_, shown, _ := strings.Cut(lab.ReadFile(t, "../../README.md"), "$ rescind prove drill.yaml\n")
	if shown, _, _ = strings.Cut(shown, "```"); !strings.HasPrefix(printed, "\n"+shown+"\n9 passed") {
		t.Errorf("the README shows\n%s\nand the drill prints%s", shown, printed)
	}
}

func TestADrillUsesNoLinkFromAnotherUsersMail(t *testing.T) {
	t.Parallel()
	a, _ := startFastAPI(t)
	d := a.deploy(t, "envoy", "--database", a.database)
	// Mailpit's search for the test user's address also finds this one, whose mail comes last.
	const neighbour = "x-drill@example.com"
	expectStatus(t, post(d.gateway, "/auth/register", "", "email", neighbour, "password", "Hush-hush-1"), 201)
	d.Env = append(d.Env, "DRILL_USER=drill@example.com")
	d.Write("drill.yaml", strings.Replace(d.Read("drill.yaml"), "      - mail:", "      - {request: POST /auth/forgot-password, json: {email: "+neighbour+"}}\n      - mail:", 1))
	report, printed := d.drill("drill.yaml", "--mailbox", a.mail.URL, "--skip", "harmless_edit,logout,password_change,admin_password,disable,revoke_user,delete")
	if !report.Passed || !strings.HasPrefix(a.mail.Latest(neighbour), "eyJ") {
		t.Error(printed)
	}
	expectStatus(t, d.gateway.Post("/auth/jwt/login", "", "username="+neighbour+"&password=Hush-hush-1", lab.AsForm), 200)
}

func TestTheManualsDrillOnAUserWhoExists(t *testing.T) {
	t.Parallel()
	a, db := startFlask(t)
	d := a.deploy(t, "traefik", "--database", a.database)
	d.Write("own.yaml", d.Localise(strings.Replace(lab.ReadFile(t, "../../config/examples/drill.yaml"), "10000", "8000", 1)))
	d.Env = append(d.Env, "DRILL_USER=mia", "DRILL_PASSWORD=Hush-hush-1")
	expectStatus(t, post(d.gateway, "/register", "", "username", "mia", "password", "Hush-hush-1"), 200)

	printed := d.converse(func(question string) string {
		active := strings.Contains(question, "Enable mia again.")
		db.Run("UPDATE user SET is_active = %v WHERE username = 'mia'", active)
		// A person takes longer between the two than a reading does.
		lab.Await(t, "the reading", func() bool { return active || strings.Contains(d.MustRun("list", "--kind", "ban"), "source:users") })
		return ""
	}, "own.yaml")
	if !strings.Contains(printed, "user disabled in SQL") || !strings.Contains(printed, "5 passed") {
		t.Error(printed)
	}
	expectStatus(t, post(d.gateway, "/login", "", "username", "mia", "password", "Hush-hush-1"), 200)
}

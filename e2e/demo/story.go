package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab/proc"
)

// tell shows what really happens, and fails if that is not what should.
func (d *demo) tell() error {
	fmt.Println("\nRescind is up, with an application that knows nothing of it behind:")
	for _, g := range d.gateways {
		fmt.Printf("  %-8s %s\n", g.name, g.url)
	}

	stolen, old, current, own := d.login("erin", 1), d.login("bob", 1), d.login("bob", 2), d.login("carol", 1)
	before := d.login("alice", 1)
	err := errors.Join(
		d.visit("\n1. Alice has a token.", before, http.StatusOK),
		d.resetPassword("   Her password is reset, in the application's own table:", "alice", before),
		d.visit("   Her old token:", before, http.StatusUnauthorized),
		d.visit("   She logs in again:", d.login("alice", 1), http.StatusOK),

		d.visit("\n2. Erin's token has been stolen.", stolen, http.StatusOK),
		d.rescind(stolen, "revoke", "token", "-", "--reason", "security_incident"),
		d.visit("   The very next request:", stolen, http.StatusUnauthorized),

		d.visit("\n3. Bob has a token of version 1.", old, http.StatusOK),
		d.rescind("", "revoke", "version", "bob", "--version", "2", "--reason", "password_change"),
		d.visit("   His old token:", old, http.StatusUnauthorized),
		d.visit("   His new token, of version 2:", current, http.StatusOK),

		d.visit("\n4. Carol is logged in.", own, http.StatusOK),
		d.logOut("   She logs out. The application has no code for that.", own),
		d.visit("   Her token:", own, http.StatusUnauthorized),
	)
	if err != nil {
		return err
	}

	fmt.Printf(`
Try it yourself in another terminal, from the top of the clone:

export RESCIND_SERVER=%s RESCIND_KEY=%s
TOKEN=%s
curl -H "Authorization: Bearer $TOKEN" %s/orders
echo "$TOKEN" | bin/rescind prove %[4]s/orders -
bin/rescind revoke user dave --reason password_change
curl -H "Authorization: Bearer $TOKEN" %[4]s/orders
bin/rescind list
bin/rescind audit
bin/rescind gateways

The policy reloads when you save %s.
Ctrl-C stops everything.
`, d.url(site.APIPort), d.adminKey, d.login("dave", 1), d.gateways[0].url, filepath.Join(d.site.Dir, "rescind.yaml"))
	return nil
}

// login plays the application's own issuer.
func (d *demo) login(user string, version int) string {
	now := time.Now()
	token, _ := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{
		"iss": "https://id.example.com", "aud": "api", "sub": user, "jti": rand.Text()[:8], "sid": rand.Text()[:8],
		"token_version": version, "iat": now.Unix(), "exp": now.Add(24 * time.Hour).Unix(),
	}).SignedString([]byte(d.secret)) // HMAC takes any bytes.
	return token
}

// resetPassword returns once every gateway rejects the token.
func (d *demo) resetPassword(caption, user, token string) error {
	statement := fmt.Sprintf("UPDATE users SET password = 'another hash' WHERE name = '%s'", user)
	fmt.Printf("%s\n     %s\n   Rescind watches that table, and finds the change.\n", caption, statement)
	if _, err := d.users.Exec(statement); err != nil {
		return err
	}
	return proc.Await(time.Minute, func() bool {
		return !slices.ContainsFunc(d.gateways, func(g gateway) bool {
			status, _, _ := call("GET", g.url+"/orders", token)
			return status != http.StatusUnauthorized
		})
	})
}

func (d *demo) visit(caption, token string, want int) error {
	fmt.Println(caption)
	for _, g := range d.gateways {
		if err := show(g, "GET", "/orders", token, want); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) logOut(caption, token string) error {
	fmt.Println(caption)
	return show(d.gateways[len(d.gateways)-1], "POST", "/auth/logout", token, http.StatusNoContent)
}

func show(g gateway, method, path, token string, want int) error {
	status, body, err := call(method, g.url+path, token)
	if err != nil {
		return err
	}
	fmt.Printf("     %-8s %s %s  %d %s\n", g.name, method, path, status, body)
	if status != want {
		return fmt.Errorf("%s answered %d, not %d", g.name, status, want)
	}
	return nil
}

func call(method, url, token string) (status int, body string, err error) {
	request, err := http.NewRequest(method, url, nil)
	if err != nil {
		return 0, "", err
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	return response.StatusCode, strings.TrimSpace(string(data)), err
}

func (d *demo) rescind(stdin string, args ...string) error {
	command := exec.Command(d.binary, args...)
	command.Env = append(os.Environ(), "RESCIND_SERVER="+d.url(site.APIPort), "RESCIND_KEY="+d.adminKey)
	command.Stdin = strings.NewReader(stdin)
	output, err := command.CombinedOutput()
	fmt.Printf("   $ rescind %s\n", strings.Join(args, " "))
	for line := range strings.Lines(string(output)) {
		fmt.Print("     ", line)
	}
	return err
}

package proof

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rescind/rescind/internal/lab"
)

// least has 11 lines.
const least = `url: http://127.0.0.1:1
user: mia
password: ${TEST_PASSWORD}
login:
  request: POST /login
  json: {user: "${user}", password: "${password}"}
  take: {token: reply.token}
check: {request: GET /me, bearer: "${token}"}
events:
  - event: logout
    steps: {request: POST /logout, bearer: "${token}"}
`

// password has what a URL, JSON and a drill each treat specially.
const password = `p"a&s s/é<${user}`

func load(t *testing.T, text string, o Options) (*Drill, error) {
	t.Setenv("TEST_PASSWORD", password)
	path := filepath.Join(t.TempDir(), "d.yaml")
	lab.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return Load(path, o)
}

func TestAMistakeIsReportedWithItsLine(t *testing.T) {
	edit := func(old, text string) string { return strings.Replace(least, old, text, 1) }
	step := func(text string) string { return least + "  - event: logout\n    steps: " + text }
	for text, want := range map[string]string{
		"":                                                      "d.yaml: the file is empty",
		"user: mia":                                             "d.yaml:1: login: is missing",
		edit("http://", ""):                                     "d.yaml:1: url: must be the gateway's",
		edit("${TEST_PASSWORD}", "hush"):                        "d.yaml:3: password: must come from the environment",
		edit("TEST_PASSWORD", "NO_SUCH"):                        "d.yaml:3: password: the environment variable NO_SUCH is not set",
		edit("password: ${TEST_PASSWORD}", "#"):                 "password: is missing",
		edit("POST /login", "/login"):                           "d.yaml:5: login.request: must be a method and then a path",
		edit("POST /login", "POST login"):                       "d.yaml:5: login.request: must have a path that starts with /",
		edit(`"${user}"`, "${user}"):                            "d.yaml:6: inside { } or [ ], a variable needs quotes",
		edit("${password}", "${pasword}"):                       "d.yaml:6: login.json.password: no earlier step takes ${pasword}",
		edit("${password}", "${token}"):                         "d.yaml:6: login.json.password: no earlier step takes ${token}",
		edit("${password}", "${NO_SUCH}"):                       "d.yaml:6: login.json.password: the environment variable NO_SUCH",
		edit("reply.token", "token"):                            "d.yaml:7: login.take.token: must be reply.FIELD",
		edit("token: reply", "user: reply"):                     "d.yaml:7: login.take.user: must be a name in lower case, and none of",
		edit(`/me, bearer: "${token}"`, "/me"):                  "d.yaml:8: check: must be one request that sends the token",
		edit("logout\n", "log_out\n"):                           `d.yaml:10: events[0].event: "log_out" is not one of`,
		edit("logout\n", "delete\n"):                            "d.yaml:10: events[0].event: needs create and delete",
		edit("logout\n", "disable\n"):                           "d.yaml:10: events[0].undo: is missing",
		edit("logout\n", "revoke_user\n"):                       "d.yaml:11: events[0].steps: cannot go with revoke_user",
		edit("steps", "step"):                                   `d.yaml:11: events[0].step: unknown setting; did you mean "steps"?`,
		least + "bystander: Mia":                                "d.yaml:12: bystander: must be another user",
		least + "create: {request: POST /users}":                "d.yaml:12: create: needs delete",
		least + "delete: {request: DELETE /users}":              "d.yaml:12: delete: needs create",
		least + "refresh: {request: POST /refresh}":             "d.yaml:12: refresh: must send a value that login takes",
		least + "setup: {request: GET /, take: {id: reply.id}}": "d.yaml:12: setup: cannot take token or id",
		step("{request: GET /, json: {}, form: {a: b}}"):        "d.yaml:13: events[1].steps.json: cannot go with form",
		step(`{request: GET /, json: '{"a": 1}'}`):              "d.yaml:13: events[1].steps.json: must be a mapping or a list",
		step("{request: GET /, status: 401}"):                   "d.yaml:13: events[1].steps.status: must be a whole number from 200 to 399",
		step("{request: GET /, ask: Go}"):                       "d.yaml:13: events[1].steps: must have only one of",
		step("{ask: 'Set ${new_password}'}"):                    "d.yaml:13: events[1].steps.ask: is printed",
		step("{mail: '${user}'}"):                               "d.yaml:13: events[1].steps.take: is missing",
		step("{mail: '${user}', take: {code: {match: a}}}"):     "d.yaml:13: events[1].steps.take.code.match: needs one group",
		step("{mail: '${user}', take: {code: {match: '('}}}"):   "d.yaml:13: events[1].steps.take.code.match: error parsing",
	} {
		if _, err := load(t, text, Options{}); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s\ngot %v\nwant %s", text, err, want)
		}
	}
	if _, err := load(t, least, Options{Skip: []string{"disable"}}); err == nil {
		t.Error("an event that the drill lacks can be skipped")
	}
}

func TestAValueStaysOneValueInEveryPlace(t *testing.T) {
	d, err := load(t, least+`setup:
  - {request: "PUT /a/${TEST_PASSWORD}?b=${TEST_PASSWORD}", json: [{c: "$${x} ${TEST_PASSWORD}"}, 7, "007", 007, true, null, ""]}
  - {request: "PUT ${url}/d", form: {e: "${TEST_PASSWORD}"}}`, Options{})
	lab.Check(t, err)
	with := values{"url": "http://host/base", "user": "mia", "TEST_PASSWORD": password}
	inJSON, inForm := d.setup[0].request(with), d.setup[1].request(with)
	for got, want := range map[string]string{
		inJSON.url:  "http://host/base/a/p%22a&s%20s%2F%C3%A9%3C$%7Buser%7D?b=p%22a%26s+s%2F%C3%A9%3C%24%7Buser%7D",
		inJSON.body: `[{"c":"${x} p\"a\u0026s s/é\u003c${user}"},7,"007","007",true,null,""]`,
		inForm.url:  "http://host/base/d",
		inForm.body: "e=p%22a%26s+s%2F%C3%A9%3C%24%7Buser%7D",
	} {
		if got != want {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}
}

package find

import (
	"encoding/base64"
	"fmt"
	"math/rand"
	"net/http"
	"strings"
	"testing"

	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/policy"
)

var ours = map[string]bool{"ours": true}

func TestWhichCandidatesAreLenient(t *testing.T) {
	a, b, foreign := mint.Token(`{"iss":"ours","sub":"a"}`), mint.Token(`{"iss":"ours","sub":"b"}`), mint.Token(`{"iss":"other","sub":"c"}`)
	names := strings.NewReplacer(a, "a", b, "b", foreign, "foreign")
	basic := func(text string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte("me:"+text)) }
	places := []policy.Place{{Header: "Authorization"}, {Cookie: "s"}}
	// Each row has the header and the cookie, and then what is found without and with allLenient.
	for _, row := range [][]string{
		{"Bearer " + a, b, "[{a false} {b false}]", "[{a true} {b true}]"},
		{basic(a), "", "[{a false}]", "[{a true}]"},
		{basic(a), b, "[{b false} {a true}]", "[{b true} {a true}]"},
		{basic(a), a, "[{a false}]", "[{a true}]"},
		{basic(foreign), "opaque", "[{opaque false}]", "[]"},
		{"Bearer " + foreign, "", "[{foreign false}]", "[]"},
	} {
		r := &Request{Header: http.Header{"Authorization": {row[0]}, "Cookie": {"s=" + row[1]}}}
		for i, want := range row[2:] {
			if found, ok := Tokens(places, r, ours, i == 1); !ok || names.Replace(fmt.Sprint(found)) != want {
				t.Errorf("%s: got %s, want %s", names.Replace(fmt.Sprint(r.Header)), names.Replace(fmt.Sprint(found)), want)
			}
		}
	}
}

func TestWhatAKeyLeavesOutHoldsNoToken(t *testing.T) {
	random, raw := rand.New(rand.NewSource(1)), mint.Token(`{"sub":"someone with a long name"}`)
	pieces := []string{"my_Token", "my_Token=", "my_Token=", "MY.TOKEN=", "my_%54oken=", "my%5Ftoken=", "my_Token.0=", "[my_Token]=", "a=", "b=%7B", raw, raw, "; ", "; ", "; ", ";", ",", "&", " ", `"`, `\`, "="}
	places := []policy.Place{{Cookie: "my_Token"}, {Cookie: "b-b", Field: "f"}, {Query: "my_Token"}}
	spec, shorter := NewKeySpec(&policy.Policy{Places: places}), 0
	for i := 0; i < 2000; i++ {
		text := ""
		for n := random.Intn(12); n >= 0; n-- {
			text += pieces[random.Intn(len(pieces))]
		}
		whole := &Request{Header: http.Header{"Cookie": {text}}, Query: text}
		cookies, query, _ := strings.Cut(Key(spec, whole.Header, whole.Query, ""), "\n")
		if cookies != "" && cookies != text {
			shorter++
		}
		kept := &Request{Header: http.Header{"Cookie": {cookies}}, Query: query}
		if all, some := fmt.Sprint(*valuesIn(places, whole)), fmt.Sprint(*valuesIn(places, kept)); all != some {
			t.Fatalf("%q has %s, and its key has %s", text, all, some)
		}
	}
	if shorter < 30 {
		t.Errorf("only %d were shortened", shorter)
	}
}

func TestADotInABodysFieldLeadsIntoAnObject(t *testing.T) {
	a := mint.Token(`{"iss":"ours","sub":"a"}`)
	for body, want := range map[string]string{
		`{"query": "q", "variables": {"token": "A"}}`:    "[{A false}]",
		`{"variables.token": "A"}`:                       "[{A false}]",
		`{"variables": "{\"token\": \"A\"}"}`:            "[{A false}]",
		`{"variables": {"other": "A"}}`:                  "[{A false}]",
		`{"variables": {"token": "junk", "other": "A"}}`: "[{junk false} {A true}]",
		`[{"variables": {"token": "A"}}]`:                "[{A false}]",
		`variables=%7B%22token%22:%22A%22%7D`:            "[{A false}]",
		`variables[token]=A`:                             "[{A false}]",
		`{"variables": {"name": "mia"}, "other": "A"}`:   "[]",
		`{"variables": null}`:                            "[]",
	} {
		r := &Request{Body: []byte(strings.ReplaceAll(body, "A", a))}
		found, ok := Tokens([]policy.Place{{Body: "variables.token"}}, r, ours, false)
		if got := strings.ReplaceAll(fmt.Sprint(found), a, "A"); !ok || got != want {
			t.Errorf("%s: got %s, want %s", body, got, want)
		}
	}
}

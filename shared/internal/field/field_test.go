package field

import (
	"strings"
	"testing"
)

// describe puts a question mark after a value that is not exact.
func describe(values []Value) string {
	var texts []string
	for _, value := range values {
		text := value.Text
		if value.Opaque {
			text = "opaque"
		} else if !value.Exact {
			text += "?"
		}
		texts = append(texts, text)
	}
	return strings.Join(texts, " ")
}

func TestInJSON(t *testing.T) {
	for document, want := range map[string]string{
		`{"user": {"id": 11, "name": "a"}, "id": 1}`: "11",
		`{"user": {"\u0069d": "A\u0062"}}`:           "Ab",
		`{"user.id": 12345678901234567890}`:          "12345678901234567890",
		`{"user": {"id": 1, "id": 2}}`:               "1? 2?",
		`{"user": {"id": 1, "id": null}}`:            "1?",
		`{"user": {"id": 1}, "user": {}}`:            "1?",
		`{"User": {"id": 1}}`:                        "1?",
		`{"user": {"ID": 1}}`:                        "1?",
		`{"user": {"id": [1]}}`:                      "opaque",
		`{"user": "{}"}`:                             "opaque",
		`[{"user": {"id": 1}}]`:                      "opaque",
		`{"user": null, "users": {"id": 1}, "": 1}`:  "",
	} {
		if got := describe(InJSON([]byte(document), "user.id")); got != want {
			t.Errorf("%s: got %q, want %q", document, got, want)
		}
	}
}

func TestInForm(t *testing.T) {
	for form, want := range map[string]string{
		"a=1&user%5Bid%5D=A%40b+c": "A@b c",
		"user.id=1":                "1",
		"user[id]=1&user[id]=2":    "1? 2?",
		"user[id]=1&user[id]=":     "1?",
		"user[id][]=1":             "1?",
		"USER_ID=1":                "1?",
		"user[id]=1;a=2":           "1?",
		"user[id]=%zz":             "opaque",
		"user[id]=&user[idea]=1":   "",
	} {
		if got := describe(InForm(form, "user.id")); got != want {
			t.Errorf("%s: got %q, want %q", form, got, want)
		}
	}
}

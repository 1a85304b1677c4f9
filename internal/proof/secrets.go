package proof

import (
	"encoding/json"
	"net/url"
	"slices"
	"strings"

	"github.com/rescind/rescind/internal/paste"
)

// secrets are the texts that must not be printed. An application's error may repeat what it was sent.
type secrets []string

// add also takes the forms that a value has in a URL and in JSON.
func (all *secrets) add(value string) {
	quoted, _ := json.Marshal(value) // It is a plain text.
	*all = append(*all, value, url.QueryEscape(value), url.PathEscape(value), string(quoted[1:len(quoted)-1]))
}

func (all secrets) hide(text string) string {
	// The longest go first, so that no part of one is left.
	for _, secret := range slices.SortedFunc(slices.Values(all), func(a, b string) int { return len(b) - len(a) }) {
		text = strings.ReplaceAll(text, secret, "***")
	}
	return paste.Redact(text)
}

// excerpt returns the start of a reply that is JSON. In any other, a secret could have any form.
func (all secrets) excerpt(r *reply) string {
	const longest = 200
	data := decode(r.body)
	if data == nil || r.isSuccess() { // A success may have new secrets.
		return ""
	}
	encoded, _ := json.Marshal(data) // That gives each text the form which add knows.
	shown := []rune(all.hide(string(encoded)))
	if len(shown) > longest {
		shown = append(shown[:longest], '…')
	}
	return " " + string(shown)
}

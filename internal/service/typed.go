package service

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/when"
	"github.com/rescind/rescind/shared/revocation"
)

// An operator's request is read as people type and paste. A source's is not: its data is exact.

var (
	separators   = strings.NewReplacer(" ", "_", "-", "_")
	kindsByClaim = map[string]revocation.Kind{"jti": revocation.Token, "jwt": revocation.Token, "sid": revocation.Session, "sub": revocation.User}
)

// TypedKind reads a kind in any case, in the plural, or by its claim. Other text stays as it is.
func TypedKind(text string) revocation.Kind {
	word := separators.Replace(strings.ToLower(strings.TrimSpace(text)))
	if kind, found := kindsByClaim[word]; found {
		return kind
	}
	if kind := revocation.Kind(strings.ReplaceAll(strings.TrimSuffix(word, "s"), "_", "-")); slices.Contains(Kinds, kind) {
		return kind
	}
	return revocation.Kind(text)
}

// TypedReason reads "Password change" as password_change.
func TypedReason(text string) string {
	return separators.Replace(strings.ToLower(strings.TrimSpace(text)))
}

// ResolveTimes writes the request's times in RFC 3339. Those without a zone are in that of now.
// It returns a note on each that was not exact.
func (r *Request) ResolveTimes(now time.Time) (notes []string, err error) {
	if slices.Contains([]string{"never", "forever", "for good"}, strings.ToLower(string(r.Until))) && r.Kind == revocation.Ban {
		r.Until = ""
	}
	for _, field := range []struct {
		name      string
		text      *Text
		direction when.Direction
	}{{"before", &r.Before, when.Past}, {"until", &r.Until, when.Future}} {
		if *field.text == "" {
			continue
		}
		if _, err := when.Exact(string(*field.text)); err == nil {
			continue
		}
		t, err := when.Typed(string(*field.text), now, field.direction)
		if err != nil {
			return nil, invalid("%s %v", field.name, err)
		}
		notes = append(notes, fmt.Sprintf("%q is taken as %s.", *field.text, t.Format(time.RFC3339)))
		*field.text = Text(t.Format(time.RFC3339Nano))
	}
	return notes, nil
}

// credential is a header's name or a scheme, in front of something that is no JWT.
var credential = regexp.MustCompile(`(?i)^(authorization|cookie)\s*:|^(bearer|basic|dpop)\s`)

// interpret makes an operator's request exact. It returns a note on each guess.
func (r *Request) interpret(now time.Time) (notes []string, err error) {
	r.Kind, r.Reason = TypedKind(string(r.Kind)), TypedReason(r.Reason)
	r.Issuer, r.Claim, r.By, r.Version = paste.ID(r.Issuer), paste.ID(r.Claim), paste.ID(r.By), Text(paste.ID(string(r.Version)))
	if notes, err = r.ResolveTimes(now.UTC()); err != nil || r.Exact || paste.HasToken(string(r.Value)) {
		return notes, err
	}
	switch id := paste.ID(string(r.Value)); {
	case !paste.IsPlain(id) && credential.MatchString(id):
		return nil, invalid("value looks like a header, and there is no signed JWT in it; it may be opaque or encrypted")
	case strings.ContainsFunc(id, paste.IsHidden):
		return nil, invalid("value has a line break, or a character that cannot be seen; if that is meant, set exact")
	case r.Kind == revocation.Token && strings.ContainsAny(id, " …"):
		return nil, invalid("value is no token's id, and there is no signed JWT in it; if the id is meant as it is, set exact")
	case id != string(r.Value):
		notes, r.Value = append(notes, fmt.Sprintf("The value is taken as %q.", id)), Text(id)
	}
	return notes, nil
}

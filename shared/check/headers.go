package check

import (
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// reservedHeaders lists those that the upstream trusts the gateway to have set or checked. CGI-style
// servers read X_User_Id as X-User-Id, so every such spelling is reserved. The result maps a folded
// name to the one spelling that a client may send, if any.
func reservedHeaders(p *policy.Policy) map[string]string {
	folded := map[string]string{foldName(StaleHeader): "", foldName(WatchHeader): ""}
	for _, forward := range p.Forward {
		folded[foldName(forward.Header)] = ""
	}
	for _, place := range p.Places {
		if strings.Contains(foldName(place.Header), "-") {
			folded[foldName(place.Header)] = place.Header
		}
	}
	return folded
}

// These bound the harmless names. When there are too many, they are learnt anew.
const (
	maxHarmless       = 256
	maxHarmlessLength = 128
)

// nowhere fails at the first write.
var nowhere *os.File

// allHarmless is false in doubt. It has compiled code go through the names: that writes the headers
// which are not in the set, and so fails if there is one.
func allHarmless(s *state, header http.Header) bool {
	return header.WriteSubset(nowhere, s.harmless) == nil
}

// withoutReserved returns the verdict with the client's reserved headers marked for removal.
func withoutReserved(c *Checker, s *state, admitted *Verdict, header http.Header) *Verdict {
	harmless := s.harmless
	var fresh []string
	for name := range header {
		if harmless[name] {
			continue
		}
		if allowed, reserved := s.rules.reserved[foldName(name)]; !reserved || name == allowed {
			fresh = append(fresh, name)
		} else if !admitted.sets(name) {
			verdict := *admitted
			verdict.Remove = append(verdict.Remove, name)
			admitted = &verdict
		}
	}
	// Only those who have a token can cause the work of learning.
	if fresh != nil && admitted.tokens != nil {
		learnNames(c, s, fresh)
	}
	return admitted
}

// learnNames waits for no one. If it loses to another change of the state, a later request tries again.
func learnNames(c *Checker, s *state, fresh []string) {
	next := *s
	next.harmless = withNamesAdded(s.harmless, fresh)
	c.current.CompareAndSwap(s, &next)
}

func withNamesAdded(old map[string]bool, fresh []string) map[string]bool {
	names := map[string]bool{}
	for _, name := range fresh {
		if len(name) <= maxHarmlessLength && len(names) < maxHarmless {
			names[strings.Clone(name)] = true
		}
	}
	if len(old)+len(names) <= maxHarmless {
		for name := range old {
			names[name] = true
		}
	}
	return names
}

func (v *Verdict) sets(name string) bool {
	for _, header := range v.Set {
		if header.Name == name {
			return true
		}
	}
	return false
}

// identityHeaders returns the forwarded claims that the token has. Texts has each one as text.
func identityHeaders(forwards []policy.Forward, texts []string, claims token.Claims) []Header {
	headers := make([]Header, 0, len(texts))
	for i, value := range texts {
		if value == token.NotText {
			value = joined(claims.List(forwards[i].Claim))
		} else if strings.Trim(value, needNoEscape) != "" {
			value = escape(value, inValue)
		}
		if value != "" {
			headers = append(headers, Header{Name: forwards[i].Header, Value: value})
		}
	}
	return headers
}

const needNoEscape = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.@|:+"

// joined puts commas between the elements of an array.
func joined(elements []string) string {
	for i, element := range elements {
		elements[i] = escape(element, inElement)
	}
	return strings.Join(elements, ",")
}

// These percent-encode some special bytes, and those that a header cannot carry unchanged: control
// characters and non-ASCII text.
var inURL, inValue, inElement = newEscaper(""), newEscaper("%"), newEscaper("%,")

func newEscaper(special string) *strings.Replacer {
	var pairs []string
	for b := 0; b < 256; b++ {
		if text := string([]byte{byte(b)}); b < ' ' || b > '~' || strings.Contains(special, text) {
			pairs = append(pairs, text, fmt.Sprintf("%%%02X", b))
		}
	}
	return strings.NewReplacer(pairs...)
}

// escape also encodes a space at either end. With "%" among the special bytes, no two values give the same result.
func escape(value string, escaper *strings.Replacer) string {
	value = escaper.Replace(value)
	if strings.HasPrefix(value, " ") {
		value = "%20" + value[1:]
	}
	if strings.HasSuffix(value, " ") {
		value = value[:len(value)-1] + "%20"
	}
	return value
}

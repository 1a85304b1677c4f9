package paste

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Hidden stands for text that holds a token.
const Hidden = "(a token, not shown)"

// shortest is less than any token, and spares most ids the search.
const shortest = 20

var (
	headerKeys = regexp.MustCompile(`^\{\s*"(alg|typ|kid)"\s*:|"alg"\s*:`)
	claimKeys  = regexp.MustCompile(`"(exp|iat|iss|sub|jti)"\s*:`)
	segment    = regexp.MustCompile(`^[\w-]+`)
)

// HasToken reports whether a text has a JWT, or a part of one, in any wrapping. It need not be whole or genuine.
func HasToken(text string) bool {
	return len(text) >= shortest && slices.ContainsFunc(layers(text), func(layer string) bool {
		layer = strings.Map(keepTokenLetters, layer)
		starts := start.FindAllStringIndex(layer, maxStarts)
		return len(starts) == maxStarts || slices.ContainsFunc(starts, func(at []int) bool {
			return isHeader(layer[at[0]:]) || claimKeys.MatchString(decode(segment.FindString(layer[at[0]:])))
		})
	})
}

func keepTokenLetters(r rune) rune {
	if r < utf8.RuneSelf && (unicode.IsLetter(r) || unicode.IsDigit(r) || r == '_' || r == '-' || r == '.') {
		return r
	}
	return -1
}

func isHeader(text string) bool {
	return headerKeys.MatchString(decode(segment.FindString(text)))
}

// Redact returns Hidden in place of a text that has a token.
func Redact(text string) string {
	if HasToken(text) {
		return Hidden
	}
	return text
}

// RedactJSON does that for the members of an object.
func RedactJSON(object json.RawMessage) json.RawMessage {
	if !HasToken(string(object)) {
		return object
	}
	var members map[string]json.RawMessage
	_ = json.Unmarshal(object, &members) // Anything else is hidden whole.
	hidden := json.RawMessage(`"` + Hidden + `"`)
	kept, parts := map[string]json.RawMessage{}, 0
	for name, value := range members {
		if HasToken(name) || HasToken(string(value)) {
			value, parts = hidden, parts+1
		}
		kept[Redact(name)] = value
	}
	// A token may have been spread over several.
	if _, err := Token(string(object)); parts != 1 || err != nil {
		kept = map[string]json.RawMessage{"note": hidden}
	}
	redacted, _ := json.Marshal(kept) // It was decoded from JSON.
	return redacted
}

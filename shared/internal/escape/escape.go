// Package escape makes any text fit for a header. It percent-encodes control characters, text that is
// not ASCII, and a space at either end.
package escape

import (
	"fmt"
	"strings"

	"github.com/rescind/rescind/shared/internal/replace"
)

var inURL, inValue, inElement = newEscaper(""), newEscaper("%"), newEscaper("%,")

// URL leaves the escapes that a text already has.
func URL(text string) string {
	return escape(text, inURL)
}

// Value also encodes "%", so that no two texts give the same result.
func Value(text string) string {
	return escape(text, inValue)
}

// List joins values with commas, and encodes the commas in them.
func List(elements []string) string {
	var escaped []string
	for _, element := range elements {
		escaped = append(escaped, escape(element, inElement))
	}
	return strings.Join(escaped, ",")
}

func escape(text string, escaper *strings.Replacer) string {
	text = escaper.Replace(text)
	if strings.HasPrefix(text, " ") {
		text = "%20" + text[1:]
	}
	if strings.HasSuffix(text, " ") {
		text = text[:len(text)-1] + "%20"
	}
	return text
}

func newEscaper(special string) *strings.Replacer {
	return replace.EachByte(func(b string) string {
		if b < " " || b > "~" || strings.Contains(special, b) {
			return fmt.Sprintf("%%%02X", b)
		}
		return b
	})
}

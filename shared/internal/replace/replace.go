// Package replace builds replacers. One call of a replacer does the work of a loop or of a regular
// expression, and costs far less, above all in Yaegi.
package replace

import "strings"

// EachByte returns a replacer that writes each byte as the function says.
func EachByte(with func(b string) string) *strings.Replacer {
	var pairs []string
	for i := 0; i < 256; i++ {
		if b := string([]byte{byte(i)}); with(b) != b {
			pairs = append(pairs, b, with(b))
		}
	}
	return strings.NewReplacer(pairs...)
}

// Removing returns a replacer that drops these texts.
func Removing(texts []string) *strings.Replacer {
	var pairs []string
	for _, text := range texts {
		pairs = append(pairs, text, "")
	}
	return strings.NewReplacer(pairs...)
}

// InAnyCase returns every spelling of a short word that is in lower case.
func InAnyCase(word string) []string {
	spellings := []string{word}
	for i := 0; i < len(word); i++ {
		if upper := strings.ToUpper(word[i : i+1]); upper != word[i:i+1] {
			for _, spelling := range spellings {
				spellings = append(spellings, spelling[:i]+upper+spelling[i+1:])
			}
		}
	}
	return spellings
}

package token

import (
	"encoding/base64"
	"fmt"
	"strings"
)

// These undo the wrappings that Search sees through. They use replacers, which are far quicker than
// regular expressions, and than loops in Yaegi.

const base64Bytes = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/-_"

// spaces are those of ASCII and of Unicode.
const spaces = " \t\n\v\f\r\u0085\u00a0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000"

var (
	unescaper = newUnescaper()
	// filler drops what some library, or some application's way of removing the scheme, takes out of a token.
	filler = newFiller()

	urlAlphabet = strings.NewReplacer("+", "-", "/", "_")
	// junkToZero writes a zero for each byte that is not base64, and junkToNothing drops it.
	junkToZero    = newBase64Cleaner("A")
	junkToNothing = newBase64Cleaner("")

	// textMarker writes "t" for a byte that text may have, and a space for any other.
	textMarker = newTextMarker()
	// textRun is shorter than any token, and too long to come about by chance.
	textRun = strings.Repeat("t", 32)
)

func unescape(text string) string {
	if !strings.Contains(text, "%") && !strings.Contains(text, `\`) {
		return text
	}
	return unescaper.Replace(text)
}

// decodeLoosely reads as much as it can of either kind of base64.
func decodeLoosely(text string) []byte {
	data, _ := base64.RawURLEncoding.DecodeString(urlAlphabet.Replace(strings.ReplaceAll(text, "=", "")))
	return data
}

// textInBase64 returns all the text that any part of a value encodes. Random or encrypted data gives none.
func textInBase64(value string) string {
	// Some decoders are given one run of base64, and some skip what is not base64.
	readings := []string{junkToZero.Replace(value)}
	if inner := strings.TrimRight(value, "="); strings.TrimLeft(inner, base64Bytes) != "" {
		readings = append(readings, junkToNothing.Replace(inner))
	}
	var texts []string
	for _, reading := range readings {
		// A prefix, such as "Basic" or "base64-", shifts where the encoding starts.
		for shift := 0; shift < 4 && len(reading) > len(textRun); shift++ {
			data, _ := base64.RawURLEncoding.DecodeString(reading[shift:]) // It reads as much as it can.
			texts = appendTexts(texts, string(data))
		}
	}
	return strings.Join(texts, "\x00")
}

func appendTexts(texts []string, data string) []string {
	marks := textMarker.Replace(data)
	for start := strings.Index(marks, textRun); start >= 0; start = strings.Index(marks, textRun) {
		marks = strings.TrimLeft(marks[start:], "t")
		end := len(data) - len(marks)
		texts = append(texts, data[start:end])
		data = data[end:]
	}
	return texts
}

func newUnescaper() *strings.Replacer {
	pairs := []string{`\n`, " ", `\r`, " ", `\t`, " ", `\\`, `\`}
	for b := 0; b < 256; b++ {
		text := string([]byte{byte(b)})
		pairs = append(pairs, fmt.Sprintf(`\%03o`, b), text)
		for _, digits := range inAnyCase(fmt.Sprintf("%02x", b)) {
			pairs = append(pairs, "%"+digits, text, `\u00`+digits, text)
		}
	}
	return strings.NewReplacer(append(pairs, `\`, "")...)
}

func newFiller() *strings.Replacer {
	var pairs []string
	for _, text := range append(inAnyCase("bearer"), strings.Split(spaces, "")...) {
		pairs = append(pairs, text, "")
	}
	return strings.NewReplacer(pairs...)
}

func inAnyCase(word string) []string {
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

// newBase64Cleaner returns a replacer that also changes the standard alphabet to that for URLs.
func newBase64Cleaner(forJunk string) *strings.Replacer {
	pairs := []string{"+", "-", "/", "_"}
	for b := 0; b < 256; b++ {
		if strings.IndexByte(base64Bytes, byte(b)) < 0 {
			pairs = append(pairs, string([]byte{byte(b)}), forJunk)
		}
	}
	return strings.NewReplacer(pairs...)
}

func newTextMarker() *strings.Replacer {
	var pairs []string
	for b := 0; b < 256; b++ {
		mark := " "
		if (b >= ' ' && b <= '~') || strings.IndexByte(spaces, byte(b)) >= 0 {
			mark = "t"
		}
		pairs = append(pairs, string([]byte{byte(b)}), mark)
	}
	return strings.NewReplacer(pairs...)
}

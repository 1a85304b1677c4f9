package token

import (
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/rescind/rescind/shared/internal/replace"
)

// These undo the wrappings that Search sees through.

const base64Bytes = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/-_"

// spaces are those of ASCII and of Unicode.
const spaces = " \t\n\v\f\r\u0085\u00a0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000"

var (
	unescaper = newUnescaper()
	// filler drops what some library, or some application's way of removing the scheme, takes out of a token.
	filler = replace.Removing(append(replace.InAnyCase("bearer"), strings.Split(spaces, "")...))

	urlAlphabet = strings.NewReplacer("+", "-", "/", "_")
	// junkToZero writes a zero for each byte that is not base64, and junkToNothing drops it.
	junkToZero    = newBase64Cleaner("A")
	junkToNothing = newBase64Cleaner("")

	// textMarker writes "t" for a byte that text may have, and a space for any other.
	textMarker = replace.EachByte(markText)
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
		for _, digits := range replace.InAnyCase(fmt.Sprintf("%02x", b)) {
			pairs = append(pairs, "%"+digits, text, `\u00`+digits, text)
		}
	}
	return strings.NewReplacer(append(pairs, `\`, "")...)
}

// newBase64Cleaner returns a replacer that also changes the standard alphabet to that for URLs.
func newBase64Cleaner(forJunk string) *strings.Replacer {
	return replace.EachByte(func(b string) string {
		if strings.Contains(base64Bytes, b) {
			return urlAlphabet.Replace(b)
		}
		return forJunk
	})
}

func markText(b string) string {
	if (b >= " " && b <= "~") || strings.Contains(spaces, b) {
		return "t"
	}
	return " "
}

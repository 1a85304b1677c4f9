package paste

import (
	"encoding/base64"
	"encoding/hex"
	"html"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// maxDepth allows for a token in an encoded cookie, in an encoded log line.
const maxDepth = 3

var (
	colour = regexp.MustCompile(`(\x1b|\\u001[bB]|\\x1[bB]|\\033|\\e|\^\[)\[[\d;]*[A-Za-z]`)
	escape = regexp.MustCompile(`%[\dA-Fa-f]{2}|\\u00[\dA-Fa-f]{2}|\\x[\dA-Fa-f]{2}|\\[01][0-7]{2}`)
	// These are the escapes of JSON, Markdown and mail, and the dashes of a word processor.
	unescaper = strings.NewReplacer(`\r`, "\r", `\n`, "\n", `\t`, "\t", `\_`, "_", `\-`, "-", `\.`, ".", `\"`, `"`, `\/`, "/",
		"=\r\n", "", "=\n", "", "[.]", ".", "<wbr>", "", "<br>", "\n", "—", "--", "–", "-", "‑", "-")
	encoded = regexp.MustCompile(`[\w+/-]{40,}(\r?\n[\w+/-]{4,})*`)
)

// layers returns a text without its escapes, and then each text that is encoded in it.
func layers(text string) []string {
	return appendLayers(nil, text, maxDepth)
}

func appendLayers(found []string, text string, depth int) []string {
	text = unescaped(text)
	found = append(found, text)
	if depth == 0 {
		return found
	}
	for _, run := range encoded.FindAllString(text, maxStarts) {
		run = strings.Join(strings.Fields(run), "")
		inner, _ := hex.DecodeString(run)
		decodings := []string{string(inner)}
		// A prefix, such as "base64-", shifts where the encoding starts.
		for shift := range 4 {
			decodings = append(decodings, decode(run[shift:]))
		}
		for _, decoded := range decodings {
			if innerStart.MatchString(decoded) {
				found = appendLayers(found, decoded, depth-1)
			}
		}
	}
	return found
}

// innerStart is a token's start, plain or encoded again, with enough after it to be no accident.
var innerStart = regexp.MustCompile(`(ey[I-L]|ZXl[J-M]|V5[ST]|leU)[\w+/-]{12}`)

func unescaped(text string) string {
	for i := 0; i < maxDepth && !IsPlain(text); i++ {
		before := text
		text = strings.Map(func(r rune) rune {
			if unicode.Is(unicode.Cf, r) || r == 0 {
				return -1
			}
			return r
		}, colour.ReplaceAllString(text, ""))
		text = escape.ReplaceAllStringFunc(text, func(escaped string) string {
			digits, base := escaped[len(escaped)-2:], 16
			if escaped[0] == '\\' && len(escaped) == 4 && escaped[1] != 'x' {
				digits, base = escaped[1:], 8
			}
			code, _ := strconv.ParseUint(digits, base, 8) // It matched.
			return string([]byte{byte(code)})
		})
		if text = unescaper.Replace(html.UnescapeString(text)); text == before {
			break
		}
	}
	return text
}

var toURLAlphabet = strings.NewReplacer("+", "-", "/", "_")

// decode reads as much of either kind of base64 as it can.
func decode(text string) string {
	data, _ := base64.RawURLEncoding.DecodeString(toURLAlphabet.Replace(text))
	return string(data)
}

package token

import (
	"encoding/base64"
	"encoding/json"
	"regexp"
	"strings"
)

// An application may unwrap a token before it verifies it, and JWT libraries accept many spellings.
// Search prefers to find too much. It goes by the dots, because a header can begin in many ways.

const (
	// maxSearched is more than a gateway takes by default.
	maxSearched = 64 << 10
	// maxStarts bounds the places at which Search tries to read a token.
	maxStarts = 64
	// maxWrappings allows for base64 inside base64.
	maxWrappings = 2

	// beforeObject may stand before a JSON object: white space, a byte order mark, and the zeros of UTF-16.
	// The last character matches any byte that is not UTF-8, and so the marks of UTF-16.
	beforeObject = " \t\r\n\x00\ufeff\ufffd"
	// objectStarts are the letters that base64 has first for those bytes, and for a brace.
	objectStarts = "eICD7/_Auv"
)

// members are the parts of a token in the JSON form of RFC 7515.
var members = regexp.MustCompile(`"(protected|payload|signature)"\s*:\s*"([^"]*)"`)

// Search returns the JWTs in a text, each in a spelling that Parse may take. It sees through percent
// and backslash escapes, base64, and text around a token. It reports false if it had to give up.
// Its cost is proportional to the length of the text.
func Search(text string) ([]string, bool) {
	if len(text) > maxSearched {
		return nil, false
	}
	s := &search{}
	for wrappings := 0; text != "" && s.starts <= maxStarts; wrappings++ {
		rest := unescape(unescape(text))
		if strings.Count(rest, ".") >= 2 || strings.Contains(rest, `"payload"`) {
			rest = s.scanSpellings(text, rest)
		}
		if wrappings == maxWrappings {
			break
		}
		if text = textInBase64(rest); len(text) > 2*maxSearched {
			return nil, false
		}
	}
	return s.found, s.starts <= maxStarts
}

type search struct {
	found  []string
	starts int
}

// scanSpellings returns the unescaped text without the tokens that it has found there.
func (s *search) scanSpellings(text, unescaped string) string {
	rest := s.scan(unescaped)
	if text != unescaped {
		s.scan(text)
	}
	if joined := filler.Replace(unescaped); joined != unescaped {
		s.scan(joined)
	}
	if strings.Contains(unescaped, `"payload"`) {
		parts := map[string]string{}
		for _, member := range members.FindAllStringSubmatch(unescaped, maxStarts+1) {
			s.starts++
			parts[member[1]] = member[2]
			s.scan(parts["protected"] + "." + parts["payload"] + "." + parts["signature"])
		}
	}
	return rest
}

// scan returns the text without the tokens that it has found.
func (s *search) scan(text string) string {
	parts := strings.Split(text, ".")
	for i := 1; i < len(parts)-1 && s.starts <= maxStarts; i++ {
		payload := parts[i]
		if payload == "" || strings.IndexByte(objectStarts, payload[0]) < 0 || !isPayload(payload) {
			continue
		}
		next := parts[i+1]
		signature := next[:len(next)-len(strings.TrimLeft(next, base64Bytes))]
		for _, header := range headersAtEnd(parts[i-1]) {
			s.starts++
			text = strings.Replace(text, header+"."+payload+"."+signature, " ", 1)
			// Most libraries verify the first two parts as they were sent, and some encode them again.
			s.add(header+"."+payload+".", signature)
			if !strings.Contains(header+payload, "=") {
				s.add(respell(header)+"."+respell(payload)+".", signature)
			}
		}
	}
	return text
}

// add leaves out a token that differs from an earlier one only in its signature, which has many spellings.
func (s *search) add(signed, signature string) {
	for _, other := range s.found {
		if strings.HasPrefix(other, signed) {
			return
		}
	}
	s.found = append(s.found, signed+respell(signature))
}

func isPayload(part string) bool {
	return strings.TrimLeft(strings.TrimRight(part, "="), base64Bytes) == "" &&
		strings.HasPrefix(strings.TrimLeft(string(decodeLoosely(part)), beforeObject), "{")
}

// headersAtEnd returns the ends of a text that could be a token's header. A prefix such as "JWT" may
// run into the header, so each of the four alignments of base64 is tried.
func headersAtEnd(text string) []string {
	var headers []string
	run := text[len(strings.TrimRight(strings.TrimRight(text, "="), base64Bytes)):]
	for shift := 0; shift < 4 && shift < len(run); shift++ {
		data := string(decodeLoosely(run[shift:]))
		if !strings.Contains(unescape(strings.ReplaceAll(data, "\x00", "")), "alg") {
			continue
		}
		for _, start := range objectOffsets(data) {
			headers = append(headers, run[shift+start/3*4:])
		}
	}
	return headers
}

// objectOffsets returns where the first JSON object in decoded base64 may begin. That is at a multiple
// of three bytes. There are several such places if white space comes first.
func objectOffsets(data string) []int {
	var offsets []int
	for from := 0; offsets == nil; {
		brace := strings.IndexByte(data[from:], '{')
		if brace < 0 {
			break
		}
		brace += from
		first := from + len(strings.TrimRight(data[from:brace], beforeObject))
		for offset := (first + 2) / 3 * 3; offset <= brace && len(offsets) <= maxStarts; offset += 3 {
			offsets = append(offsets, offset)
		}
		from = brace + 1
	}
	return offsets
}

func respell(part string) string {
	return base64.RawURLEncoding.EncodeToString(decodeLoosely(part))
}

// IssuerOf returns the iss in what Search has found, even if Parse refuses that. It reports false if it cannot tell.
func IssuerOf(found string) (string, bool) {
	var claims map[string]any
	if json.Unmarshal(decodeLoosely(strings.Split(found+".", ".")[1]), &claims) != nil {
		return "", false
	}
	iss, _ := claims["iss"].(string)
	return iss, true
}

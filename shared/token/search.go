package token

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
)

// An application may unwrap a token before it verifies it, and JWT libraries forgive much in its
// spelling. Search errs towards finding whatever one of them would.

const (
	// maxStarts bounds the places at which Search tries to read a token, and the encoded texts that it opens.
	maxStarts = 64
	// maxWrappings allows for base64 inside base64.
	maxWrappings = 2
	// maxSearched is more than a gateway takes by default, and maxRuns more than an honest value has.
	maxSearched = 64 << 10
	maxRuns     = 256

	base64Bytes = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/-_"
)

var (
	// objectStart is how base64 begins a JSON object, with or without white space after the brace.
	objectStart = regexp.MustCompile(`e(yJ|yA|wo|w0|wk)`)
	segments    = regexp.MustCompile(`^([\w+/-]+=*)\.([\w+/-]+=*)\.([\w+/-]*)`)
	// members are the parts of a token in the JSON form of RFC 7515.
	members = regexp.MustCompile(`"(protected|payload|signature)"\s*:\s*"([^"]*)"`)
	escapes = regexp.MustCompile(`%[\dA-Fa-f]{2}|\\u00[\dA-Fa-f]{2}|\\[0-3][0-7]{2}|\\.`)
	// filler is what some library, or some application's way of dropping the scheme, takes out.
	filler       = regexp.MustCompile(`(?i:bearer) ?|[\s\x{85}\x{A0}\p{Z}]+`)
	encodedRun   = regexp.MustCompile(`[\w+/-]{40,}`)
	notBase64    = regexp.MustCompile(`[^\w+/-]+`)
	urlAlphabet  = strings.NewReplacer("+", "-", "/", "_", "=", "")
	innerMention = regexp.MustCompile(`(eyJ|ZXlK|V5S|leU)[\w+/-]{8}|%65|\\u0065`)
)

// Search returns the JWTs in a text, each in a spelling that Parse may take. It sees through percent
// and backslash escapes, base64, and text around a token. It reports false if it had to give up.
func Search(text string) ([]string, bool) {
	if len(text) > maxSearched {
		return nil, false
	}
	s := &search{seen: map[string]bool{}}
	s.open(text, maxWrappings)
	return s.found, s.tried <= maxStarts
}

type search struct {
	found []string
	// seen has the headers and payloads of those. A signature has many spellings, and does not tell tokens apart.
	seen  map[string]bool
	tried int
}

func (s *search) open(text string, wrappings int) {
	plain := unescaped(unescaped(text))
	rest := s.scan(plain)
	if plain != text {
		s.scan(text)
	}
	if squeezed := filler.ReplaceAllString(plain, ""); squeezed != plain {
		s.scan(squeezed)
	}
	if strings.Contains(plain, `"payload"`) {
		parts := map[string]string{}
		for _, member := range members.FindAllStringSubmatch(plain, maxStarts+1) {
			s.tried++
			parts[member[1]] = member[2]
			s.scan(parts["protected"] + "." + parts["payload"] + "." + parts["signature"])
		}
	}
	if wrappings == 0 {
		return
	}
	runs := encodedRun.FindAllString(rest, maxRuns)
	if len(runs) == maxRuns {
		s.tried = maxStarts + 1
	}
	// Many decoders skip what is not base64.
	if whole := notBase64.ReplaceAllString(rest, ""); len(whole) >= 40 && (len(runs) != 1 || len(whole) > len(runs[0])) {
		runs = append(runs, whole)
	}
	for i := 0; i < len(runs) && s.tried <= maxStarts; i++ {
		// A prefix, such as "Basic" or "base64-", shifts where the encoding starts.
		for shift := 0; shift < 4; shift++ {
			if inner := decodeLoosely(runs[i][shift:]); innerMention.Match(inner) {
				s.tried++
				s.open(string(inner), wrappings-1)
			}
		}
	}
}

// scan returns the text without the tokens that it has found.
func (s *search) scan(text string) string {
	rest := text
	for s.tried <= maxStarts {
		at := objectStart.FindStringIndex(text)
		if at == nil {
			break
		}
		text = text[at[0]:]
		parts := segments.FindStringSubmatch(text)
		if parts == nil || !bytes.HasPrefix(bytes.TrimSpace(decodeLoosely(parts[2])), []byte("{")) {
			text = strings.TrimLeft(text, base64Bytes)
			continue
		}
		// The header may start later, after a prefix that looks like one.
		if s.tried++; !bytes.Contains(decodeLoosely(parts[1]), []byte(`"alg"`)) {
			text = text[1:]
			continue
		}
		text = text[len(parts[1]):]
		rest = strings.Replace(rest, parts[0], " ", 1)
		// Most libraries verify the first two parts as they were sent, and some encode them again.
		s.add(parts[1]+"."+parts[2], parts[3])
		if !strings.Contains(parts[0], "=") {
			s.add(respelt(parts[1])+"."+respelt(parts[2]), parts[3])
		}
	}
	return rest
}

func (s *search) add(signed, signature string) {
	if !s.seen[signed] {
		s.seen[signed] = true
		s.found = append(s.found, signed+"."+respelt(signature))
	}
}

func respelt(part string) string {
	return base64.RawURLEncoding.EncodeToString(decodeLoosely(part))
}

// decodeLoosely reads as much as it can of either kind of base64.
func decodeLoosely(text string) []byte {
	data, _ := base64.RawURLEncoding.DecodeString(urlAlphabet.Replace(text))
	return data
}

func unescaped(text string) string {
	if !strings.ContainsAny(text, `%\`) {
		return text
	}
	return escapes.ReplaceAllStringFunc(text, unescape)
}

func unescape(escape string) string {
	digits, base := escape[len(escape)-2:], 16
	switch {
	case escape == `\n` || escape == `\r` || escape == `\t`:
		return " "
	case escape[0] == '\\' && len(escape) == 4 && escape[1] <= '3':
		digits = escape[1:]
		base = 8
	case escape[0] == '\\' && len(escape) != 6:
		return escape[1:]
	}
	code, _ := strconv.ParseUint(digits, base, 8) // It matched.
	return string([]byte{byte(code)})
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

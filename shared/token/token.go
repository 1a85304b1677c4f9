// Package token takes JWTs apart and checks their signatures.
package token

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"
	"unicode/utf8"
)

// Limits on what Parse reads. Envoy takes 60 KiB of headers by default.
const (
	MaxSize  = 32 << 10
	maxDepth = 32
)

var (
	errTooLong  = errors.New("the token is longer than 32 KiB")
	errShape    = errors.New("the token is not three base64url parts joined by dots")
	errJSON     = errors.New("the token's header and payload must be JSON objects in UTF-8")
	errTooDeep  = errors.New("the token's claims are nested more than 32 deep")
	errHeader   = errors.New("the token's alg, kid and typ must be strings")
	errCritical = errors.New("the token has a crit header, and no extension is supported")
)

var (
	base64URL       = base64.RawURLEncoding.Strict()
	paddedBase64URL = base64.URLEncoding.Strict()
)

// Unverified is a JWT that has been taken apart. Nothing in it can be trusted until
// SignedBy says so.
type Unverified struct {
	Algorithm string
	KeyID     string
	Type      string
	Claims    Claims
	// Issuer is the claim iss, as Texts gives it.
	Issuer string

	// Signed is "header.payload". Unlike the signature it has only one spelling that
	// verifies, so it identifies a token that has no id.
	Signed string

	signature []byte
}

// Parse takes a compact JWT apart. Its errors never quote the token.
func Parse(raw string) (*Unverified, error) {
	if len(raw) > MaxSize {
		return nil, errTooLong
	}
	parts := strings.SplitN(raw, ".", 4)
	if strings.ContainsAny(raw, "=\r\n") {
		parts = unpadded(parts)
	}
	if len(parts) != 3 {
		return nil, errShape
	}
	header, badHeader := base64URL.DecodeString(parts[0])
	payload, badPayload := base64URL.DecodeString(parts[1])
	signature, badSignature := base64URL.DecodeString(parts[2])
	if badHeader != nil || badPayload != nil || badSignature != nil {
		return nil, errShape
	}
	t, err := readHeader(header)
	if err != nil {
		return nil, err
	}
	claims, err := decodeJSON(payload)
	if err != nil {
		return nil, err
	}
	t.Claims = Claims{values: claims}
	t.Issuer = textOf(claims["iss"])
	t.Signed = raw[:strings.LastIndexByte(raw, '.')]
	t.signature = signature
	return t, nil
}

// readHeader returns a token that has only what its header says.
func readHeader(data []byte) (*Unverified, error) {
	header, err := decodeJSON(data)
	if err != nil {
		return nil, err
	}
	if _, found := header["crit"]; found {
		return nil, errCritical
	}
	algorithm, algorithmOK := optionalString(header["alg"])
	keyID, keyIDOK := optionalString(header["kid"])
	mediaType, typeOK := optionalString(header["typ"])
	if !algorithmOK || !keyIDOK || !typeOK {
		return nil, errHeader
	}
	return &Unverified{Algorithm: algorithm, KeyID: keyID, Type: strings.TrimPrefix(strings.ToLower(mediaType), "application/")}, nil
}

func optionalString(value any) (string, bool) {
	text, ok := value.(string)
	return text, ok || value == nil
}

// unpadded takes off padding that is right, since AWS's load balancer signs its tokens with it. It returns
// nil if there is a line break, which the base64 decoder would skip.
func unpadded(parts []string) []string {
	for i, part := range parts {
		if strings.ContainsAny(part, "\r\n") {
			return nil
		}
		if _, err := paddedBase64URL.DecodeString(part); err == nil {
			parts[i] = strings.TrimRight(part, "=")
		}
	}
	return parts
}

// IsEvent reports whether this is a logout or security-event token. Issuers sign those
// with the keys of their access tokens, but they grant nothing.
func (t *Unverified) IsEvent() bool {
	switch t.Type {
	case "logout+jwt", "secevent+jwt", "global-token-revocation+jwt":
		return true
	}
	_, hasEvents := t.Claims.values["events"].(map[string]any)
	return hasEvents
}

// DecodeClaims reads any JSON object by the rules for a token's payload.
func DecodeClaims(data []byte) (Claims, error) {
	object, err := decodeJSON(data)
	return Claims{values: object}, err
}

// FieldOf returns the text in one field of a JSON object, or "". The object may be in base64, with or
// without the prefix that Supabase gives that.
func FieldOf(value, field string) string {
	data := []byte(strings.TrimPrefix(value, "j:")) // That is Express's mark for JSON.
	if !bytes.HasPrefix(data, []byte("{")) {
		data = decodeLoosely(strings.TrimPrefix(value, "base64-"))
	}
	object, _ := decodeJSON(data)
	text, _ := lookup(object, field).(string)
	return text
}

// decodeJSON decodes into a map because struct fields would match "ALG" to "alg".
func decodeJSON(data []byte) (map[string]any, error) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	var object map[string]any
	// The decoder would turn all invalid bytes into U+FFFD, and two users into one. It also stops at the first value.
	if !utf8.Valid(data) || !json.Valid(data) || decoder.Decode(&object) != nil || object == nil {
		return nil, errJSON
	}
	if bytes.Count(data, openBrace)+bytes.Count(data, openBracket) > maxDepth && deeperThan(object, maxDepth) {
		return nil, errTooDeep
	}
	return object, nil
}

var openBrace, openBracket = []byte("{"), []byte("[")

func deeperThan(value any, depth int) bool {
	children, nested := value.([]any)
	if object, ok := value.(map[string]any); ok {
		nested = true
		for _, child := range object {
			children = append(children, child)
		}
	}
	if nested && depth == 0 {
		return true
	}
	for _, child := range children {
		if deeperThan(child, depth-1) {
			return true
		}
	}
	return false
}

package keyfile

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/rescind/rescind/shared/token"
)

func parseJWK(raw []byte) (token.KeySpec, error) {
	var fields map[string]any
	decoder := json.NewDecoder(bytes.NewReader(raw))
	if decoder.UseNumber(); decoder.Decode(&fields) != nil {
		return token.KeySpec{}, errors.New("it is not a JSON object")
	}
	maps.DeleteFunc(fields, func(_ string, value any) bool { return value == nil || value == "" })
	if use, given := fields["use"]; given && !strings.HasPrefix(strings.ToLower(fmt.Sprint(use)), "sig") {
		return token.KeySpec{}, errors.New("it is not for signatures")
	}
	if ops := fmt.Sprint(fields["key_ops"]); fields["key_ops"] != nil && ops != "[]" && !strings.Contains(ops, "verify") {
		return token.KeySpec{}, errors.New("it is not for verifying")
	}
	var spec token.KeySpec
	if fields["kid"] != nil {
		spec.ID = fmt.Sprint(fields["kid"])
	}
	switch spec.Algorithm, _ = fields["alg"].(string); spec.Algorithm {
	case "Ed25519":
		spec.Algorithm = "EdDSA"
	case "RSA", "EC": // These are types, and narrow nothing.
		spec.Algorithm = ""
	}

	if chain, _ := fields["x5c"].([]any); len(chain) > 0 && fields["n"] == nil && fields["x"] == nil {
		certificate, err := x509.ParseCertificate(decodeNumber(chain[0]))
		if err != nil {
			return spec, fmt.Errorf("its x5c: %w", err)
		}
		return withPublicKey(spec, certificate.PublicKey)
	}
	var jwk jose.JSONWebKey
	if err := jwk.UnmarshalJSON(material(fields)); err != nil {
		return spec, errors.New(strings.TrimPrefix(err.Error(), "go-jose/go-jose: "))
	}
	if secret, ok := jwk.Key.([]byte); ok {
		spec.Secret = secret
		return usable(spec)
	}
	return withPublicKey(spec, jwk.Public().Key)
}

// material returns the key itself, as RFC 7518 spells it. Servers pad its numbers, use the wrong
// alphabet, and drop or add leading zeros. They get thumbprints wrong too, and the key is whole without them.
func material(fields map[string]any) []byte {
	key := map[string]any{"kty": strings.ToUpper(fmt.Sprint(fields["kty"])), "crv": fields["crv"]}
	if key["kty"] == "OCT" {
		key["kty"] = "oct"
	}
	size := map[string]int{"P-256": 32, "P-384": 48, "P-521": 66}[fmt.Sprint(fields["crv"])]
	for _, name := range []string{"n", "e", "x", "y", "k"} {
		number := decodeNumber(fields[name])
		if size > 0 && len(number) > 0 {
			number = bytes.TrimLeft(number, "\x00")
			number = append(make([]byte, max(0, size-len(number))), number...)
		}
		if len(number) > 0 {
			key[name] = base64.RawURLEncoding.EncodeToString(number)
		}
	}
	encoded, _ := json.Marshal(key) // It is plain data.
	return encoded
}

// decodeNumber takes either kind of base64, padded or not. It returns nil for anything else.
func decodeNumber(field any) []byte {
	text, _ := field.(string)
	text = strings.NewReplacer("+", "-", "/", "_", "=", "").Replace(strings.Join(strings.Fields(text), ""))
	number, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil {
		return nil
	}
	return number
}

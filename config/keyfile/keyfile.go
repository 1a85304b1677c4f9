// Package keyfile reads the forms in which issuers publish their keys.
package keyfile

import (
	"bytes"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/rescind/rescind/shared/token"
)

// ParseJWKS returns the signature keys in a JSON Web Key Set, and why it passed over any
// others. One key that cannot be used, such as an encryption key, does not spoil the set.
func ParseJWKS(data []byte) (keys []token.KeySpec, skipped []error, err error) {
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("-----BEGIN")) {
		keys, err = ParsePEM(string(data))
		return keys, nil, err
	}
	// Some servers publish the bare list, or their one key.
	var single struct{ Kty string }
	if json.Unmarshal(data, &single) == nil && single.Kty != "" {
		set.Keys = append(set.Keys, data)
	} else if json.Unmarshal(data, &set.Keys) != nil {
		err = json.Unmarshal(data, &set)
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		lines := strings.Split(string(data[:max(syntax.Offset-1, 0)]), "\n")
		return nil, nil, fmt.Errorf("it is not JSON: line %d, column %d: %w", len(lines), utf8.RuneCountInString(lines[len(lines)-1])+1, err)
	}
	if err != nil || set.Keys == nil {
		if keys := parseCertificateMap(data); len(keys) > 0 {
			return keys, nil, nil
		}
		return nil, nil, errors.New(`it is not a JSON Web Key Set, {"keys": [...]}`)
	}
	for i, raw := range set.Keys {
		if key, err := parseJWK(raw); err != nil {
			skipped = append(skipped, fmt.Errorf("%s: %w", nameOf(raw, i), err))
		} else {
			keys = append(keys, key)
		}
	}
	return keys, skipped, nil
}

func nameOf(jwk []byte, index int) string {
	var named struct{ Kid string }
	if json.Unmarshal(jwk, &named) != nil || named.Kid == "" {
		return fmt.Sprint("key ", index+1)
	}
	return fmt.Sprintf("key %d, kid %.100q", index+1, named.Kid)
}

// parseCertificateMap reads Firebase's form: PEM certificates by key id.
func parseCertificateMap(data []byte) []token.KeySpec {
	var certificates map[string]string
	_ = json.Unmarshal(data, &certificates) // Anything else has no certificates.
	var keys []token.KeySpec
	for _, id := range slices.Sorted(maps.Keys(certificates)) {
		if found, err := ParsePEM(certificates[id]); err == nil {
			found[0].ID = id
			keys = append(keys, found[0])
		}
	}
	return keys
}

// ParsePEM returns the public keys in PEM text: PKIX and PKCS #1 keys, and certificates.
// Of a certificate only the key is used.
func ParsePEM(text string) ([]token.KeySpec, error) {
	// Keys come indented from other files, and with "\n" spelt out from the environment.
	lines := strings.Split(strings.ReplaceAll(text, `\n`, "\n"), "\n")
	for i, line := range lines {
		lines[i] = strings.TrimSpace(line)
	}
	rest := []byte(strings.Join(lines, "\n"))

	var keys []token.KeySpec
	var previous *x509.Certificate
	for {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			break
		}
		public, certificate, err := parseBlock(block)
		if err != nil {
			return nil, err
		}
		// The rest of a chain vouches for the key before it, and does not sign tokens.
		inChain := certificate != nil && previous != nil && previous.CheckSignatureFrom(certificate) == nil
		if previous = certificate; inChain {
			continue
		}
		key, err := withPublicKey(token.KeySpec{}, public)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	if strings.Contains(string(rest), "-----BEGIN") {
		return nil, errors.New("a PEM block is damaged or cut short")
	}
	if len(keys) == 0 {
		return nil, errors.New("it holds no PEM public key or certificate")
	}
	return keys, nil
}

func parseBlock(block *pem.Block) (public any, certificate *x509.Certificate, err error) {
	switch block.Type {
	case "PUBLIC KEY":
		public, err = x509.ParsePKIXPublicKey(block.Bytes)
	case "RSA PUBLIC KEY":
		public, err = x509.ParsePKCS1PublicKey(block.Bytes)
	case "CERTIFICATE":
		if certificate, err = x509.ParseCertificate(block.Bytes); err == nil {
			public = certificate.PublicKey
		}
	default:
		err = fmt.Errorf("it holds a %q block; give the public key or a certificate", block.Type)
	}
	return public, certificate, err
}

func withPublicKey(spec token.KeySpec, public any) (token.KeySpec, error) {
	var err error
	if spec.Public, err = x509.MarshalPKIXPublicKey(public); err != nil {
		return spec, err
	}
	return usable(spec)
}

func usable(spec token.KeySpec) (token.KeySpec, error) {
	_, err := token.NewKey(spec)
	return spec, err
}

package keyfile

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"strings"
	"testing"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func encode(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func TestParsePEM(t *testing.T) {
	key, authorityKey := must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 2048))
	want := must(x509.MarshalPKIXPublicKey(key.Public()))
	authority := &x509.Certificate{IsCA: true, BasicConstraintsValid: true}
	leaf := encode("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, authority, key.Public(), authorityKey)))
	root := encode("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, authority, authority, authorityKey.Public(), authorityKey)))
	pkix := encode("PUBLIC KEY", want)

	for name, text := range map[string]string{
		"PKIX": pkix, "PKCS #1": encode("RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(&key.PublicKey)), "certificate": leaf, "chain": leaf + root,
		"indented": "  " + strings.ReplaceAll(pkix, "\n", "\n  "), "one line": strings.ReplaceAll(pkix, "\n", `\n`),
	} {
		if keys, err := ParsePEM(text); err != nil || len(keys) != 1 || !bytes.Equal(keys[0].Public, want) {
			t.Errorf("%s: %d keys, %v", name, len(keys), err)
		}
	}
	for text, want := range map[string]string{
		"hello": "no PEM", pkix + pkix[:100]: "cut short", encode("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key))): "give the public key",
	} {
		if _, err := ParsePEM(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestParseJWKSSkipsWhatItCannotUse(t *testing.T) {
	const ed = `"kty":"OKP","crv":"Ed25519","x":"WGZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmY"`
	keys, skipped, err := ParseJWKS([]byte(`{"keys":[7, {"kty":"new"}, {` + ed + `,"use":"enc"}, {` + ed + `,"alg":"HS256"},
		{` + ed + `,"key_ops":["encrypt"]}, {` + ed + `,"kid":"good","x5t":"not base64!"}]}`))
	if err != nil || len(skipped) != 5 || len(keys) != 1 || keys[0].ID != "good" {
		t.Errorf("got %+v, %v, %v", keys, skipped, err)
	}
}

func TestParseJWKSPlacesASyntaxError(t *testing.T) {
	for text, want := range map[string]string{
		"{\"keys\": [\n  {\"kid\": \"é\",}\n]}": "line 2, column 15", "{\"keys\": [\n{}": "line 2, column 2: unexpected end", "": "line 1, column 1",
	} {
		if _, _, err := ParseJWKS([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestParseJWKSReadsKeysAsServersPublishThem(t *testing.T) {
	key := must(rsa.GenerateKey(rand.Reader, 2048))
	want, n := must(x509.MarshalPKIXPublicKey(key.Public())), key.N.Bytes()
	jwk := func(n, more string) string { return `{"kty":"RSA","e":"AQAB","n":"` + n + `"` + more + `}` }
	plain := jwk(base64.RawURLEncoding.EncodeToString(n), "")
	certificate := must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key))
	for _, text := range []string{
		plain, "[" + plain + "]", "\ufeff{\"keys\":[" + plain + "]}", encode("PUBLIC KEY", want),
		jwk(base64.URLEncoding.EncodeToString(n), ""), jwk(base64.StdEncoding.EncodeToString(append([]byte{0}, n...)), `,"kid":7,"use":"SIG","alg":"RSA","x5u":null,"key_ops":[]`),
		`{"keys":[{"kty":"RSA","x5c":["` + base64.StdEncoding.EncodeToString(certificate) + `"]}]}`,
	} {
		if keys, skipped, err := ParseJWKS([]byte(text)); len(keys) != 1 || !bytes.Equal(keys[0].Public, want) {
			t.Errorf("%.60s: got %d keys, %v, %v", text, len(keys), skipped, err)
		}
	}
	if _, skipped, _ := ParseJWKS([]byte(jwk("AQAB", `,"kid":"short"`))); len(skipped) != 1 || !strings.Contains(skipped[0].Error(), `kid "short": the RSA key has 17 bits`) {
		t.Errorf("got %v", skipped)
	}
}

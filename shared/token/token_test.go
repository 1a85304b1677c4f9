package token

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"strings"
	"testing"

	"github.com/rescind/rescind/shared/internal/mint"
)

func parse(t *testing.T, raw string) *Unverified {
	t.Helper()
	parsed, err := Parse(raw)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func nested(depth int) string {
	return mint.Token(`{"a":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + `}`)
}

func TestParseRefuses(t *testing.T) {
	good := mint.Token(`{}`)
	for name, raw := range map[string]string{
		"nothing":         "",
		"two parts":       "e30.e30",
		"five parts":      good + ".a.b",
		"wrong padding":   good + "==",
		"a line break":    good[:len(good)-4] + "\n" + good[len(good)-4:],
		"an array":        mint.Token(`[]`),
		"null":            mint.Token(`null`),
		"two objects":     mint.Token(`{}{}`),
		"a stray bracket": mint.Token(`{}}`),
		"Latin-1":         mint.Token("{\"sub\":\"\xf1\"}"),
		"a numeric alg":   mint.Sign(`{"alg":1}`, `{}`, mint.Secret),
		"crit":            mint.Sign(`{"alg":"HS256","crit":["b64"]}`, `{}`, mint.Secret),
		"33 levels":       nested(33),
		"32 KiB and more": "e30.e30." + strings.Repeat("A", MaxSize-8+4),
	} {
		if _, err := Parse(raw); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func TestParseAcceptsUpToTheLimits(t *testing.T) {
	parse(t, nested(32))
	parse(t, mint.Token(`{"wide":[`+strings.Repeat(`{"a":[]},`, 100)+`1]}`))
	parse(t, "e30.e30."+strings.Repeat("A", MaxSize-8))
}

func TestClaims(t *testing.T) {
	claims := parse(t, mint.Token(`{"id":12345678901234567890123,"yes":true,"none":null,"a.b":"flat","a":{"b":"deep","c":{"d":7}},
		"https://x.example/n":{"v":"3"},"list":["x",2,{"k":1}],"iat":1700000000.123,"text":"1700000000","far":1e30,"early":-5,"whole":4.0}`)).Claims

	for name, want := range map[string]string{
		"id": "12345678901234567890123", "yes": "true", "none": "", "absent": "", "a.b": "flat", "a.c.d": "7",
		"https://x.example/n.v": "3", "id.x": "",
	} {
		if got, ok := claims.Text(name); got != want || !ok {
			t.Errorf("Text(%q) = %q, %v; want %q", name, got, ok, want)
		}
	}
	if _, ok := claims.Text("list"); ok {
		t.Error("an array passed for text")
	}
	if got := strings.Join(claims.List("list"), " "); got != `x 2 {"k":1}` {
		t.Errorf("List = %s", got)
	}
	for name, want := range map[string]int64{"iat": 1700000000123, "text": 1700000000000, "absent": 0, "early": 1, "far": 253402300799000} {
		// Beyond 2^53 microseconds, a float is no longer exact.
		if got, ok := claims.Time(name); !ok || got < want-1 || got > want || (got != want && name != "far") {
			t.Errorf("Time(%q) = %d, %v; want %d", name, got, ok, want)
		}
	}
	if _, ok := claims.Time("yes"); ok {
		t.Error("true passed for a time")
	}
	if got := fmt.Sprint(Times(claims, []string{"a.c.d", "text", "a.c.d", "yes", "absent"}, true)); got != "[7000 1700000000000 7000 -1 0]" {
		t.Errorf("Times = %s", got)
	}
	for name, want := range map[string]int64{"a.c.d": 7, "https://x.example/n.v": 3, "whole": 4, "early": 0, "iat": 0, "list": 0} {
		if got := claims.Count(name); got != want {
			t.Errorf("Count(%q) = %d, want %d", name, got, want)
		}
	}
}

func TestSignedBy(t *testing.T) {
	key, err := NewKey(KeySpec{ID: "k1", Algorithm: "HS256", Secret: []byte(mint.Secret)})
	if err != nil {
		t.Fatal(err)
	}
	for header, want := range map[string]bool{
		`{"alg":"HS256"}`: true, `{"alg":"HS256","kid":"k1"}`: true, `{"alg":"HS256","kid":"k2"}`: false,
		`{"alg":"none"}`: false, `{"alg":"hs256"}`: false, `{"ALG":"HS256"}`: false, `{"alg":"RS256"}`: false,
	} {
		if got := parse(t, mint.Sign(header, `{}`, mint.Secret)).SignedBy([]*Key{key}, Verify); got != want {
			t.Errorf("%s: got %v", header, got)
		}
	}
	if parse(t, mint.Sign(`{"alg":"HS256"}`, `{}`, "another")).SignedBy([]*Key{key}, Verify) {
		t.Error("another secret's signature passed")
	}
}

func TestVerifyTellsAnEd25519KeyFromASecret(t *testing.T) {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	signature := ed25519.Sign(private, []byte("text"))
	if !Verify("EdDSA", "text", signature, private.Public()) || Verify("EdDSA", "other", signature, private.Public()) {
		t.Error("got the wrong answer")
	}
}

func publicSpec(t *testing.T, public any) KeySpec {
	t.Helper()
	der, err := x509.MarshalPKIXPublicKey(public)
	if err != nil {
		t.Fatal(err)
	}
	return KeySpec{Public: der}
}

func TestNewKeyRefuses(t *testing.T) {
	short, _ := rsa.GenerateKey(rand.Reader, 1024)
	odd, _ := ecdsa.GenerateKey(elliptic.P224(), rand.Reader)
	specs := []KeySpec{{}, {Secret: []byte("x"), Algorithm: "RS256"}}
	specs = append(specs, publicSpec(t, short.Public()), publicSpec(t, odd.Public()))
	for i, spec := range specs {
		if _, err := NewKey(spec); err == nil {
			t.Errorf("key %d was accepted", i)
		}
	}
}

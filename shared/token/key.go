package token

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
)

// KeySpec is a verification key as it travels in a policy. Exactly one of Secret and
// Public is set.
type KeySpec struct {
	ID        string `json:"id,omitempty"`
	Algorithm string `json:"algorithm,omitempty"` // Empty allows the key's whole family.
	Secret    []byte `json:"secret,omitempty"`
	Public    []byte `json:"public,omitempty"` // PKIX, in DER.
}

// Fingerprint names the key itself, whatever its id or algorithm. For a public key it is the start
// of the SHA-256 of its DER form. Stores keep fingerprints, so the formula can never change.
func (spec KeySpec) Fingerprint() string {
	if len(spec.Secret) > 0 {
		return hex.EncodeToString(sum(hmac.New(sha256.New, spec.Secret), "rescind signing key")[:8])
	}
	return hex.EncodeToString(sum(sha256.New(), string(spec.Public))[:8])
}

// Key is a key that is ready to verify.
type Key struct {
	ID string
	// Fingerprint is that of its KeySpec.
	Fingerprint string

	// The key decides the algorithms, so a token cannot pass a public key off as a secret.
	algorithms map[string]bool
	material   any
}

// NewKey prepares a key. It refuses one that suits no supported algorithm.
func NewKey(spec KeySpec) (*Key, error) {
	key := &Key{ID: spec.ID, Fingerprint: spec.Fingerprint(), algorithms: map[string]bool{}}
	key.material = spec.Secret
	algorithms := []string{"HS256", "HS384", "HS512"}
	if len(spec.Secret) == 0 {
		public, err := x509.ParsePKIXPublicKey(spec.Public)
		if err != nil {
			return nil, fmt.Errorf("reading the public key: %w", err)
		}
		if algorithms, err = algorithmsFor(public); err != nil {
			return nil, err
		}
		key.material = public
	}
	for _, algorithm := range algorithms {
		key.algorithms[algorithm] = spec.Algorithm == "" || spec.Algorithm == algorithm
	}
	if spec.Algorithm != "" && !key.algorithms[spec.Algorithm] {
		return nil, fmt.Errorf("the key cannot verify %q", spec.Algorithm)
	}
	return key, nil
}

func algorithmsFor(public any) ([]string, error) {
	if key, ok := public.(*rsa.PublicKey); ok {
		if key.N.BitLen() < 2048 {
			return nil, fmt.Errorf("the RSA key has %d bits; RFC 7518 requires 2048", key.N.BitLen())
		}
		return []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}, nil
	}
	if key, ok := public.(*ecdsa.PublicKey); ok {
		switch key.Curve.Params().BitSize {
		case 256:
			return []string{"ES256"}, nil
		case 384:
			return []string{"ES384"}, nil
		case 521:
			return []string{"ES512"}, nil
		}
	}
	if _, ok := public.(ed25519.PublicKey); ok {
		return []string{"EdDSA"}, nil
	}
	return nil, errors.New("the key is not RSA, P-256, P-384, P-521 or Ed25519")
}

// A Verifier reports whether signature is right for the signed text. The key is a []byte,
// *rsa.PublicKey, *ecdsa.PublicKey or ed25519.PublicKey that suits the algorithm.
type Verifier func(algorithm, signed string, signature []byte, key any) bool

// SignedBy reports whether one of the keys signed the token. Keys that the token names
// by URL or carries in its header are never used.
func (t *Unverified) SignedBy(keys []*Key, verify Verifier) bool {
	return Signer(t, keys, verify) != nil
}

// Signer is SignedBy that returns the key, or nil. A nil Verifier stands for Verify, which Yaegi then calls more cheaply.
func Signer(t *Unverified, keys []*Key, verify Verifier) *Key {
	algorithm, signed, signature := t.Algorithm, t.Signed, t.signature
	if algorithm == "Ed25519" { // RFC 9864's name for the only curve that is supported.
		algorithm = "EdDSA"
	}
	for _, key := range keys {
		if !key.algorithms[algorithm] || (key.ID != t.KeyID && key.ID != "" && t.KeyID != "") {
			continue
		}
		if (verify == nil && Verify(algorithm, signed, signature, key.material)) || (verify != nil && verify(algorithm, signed, signature, key.material)) {
			return key
		}
	}
	return nil
}

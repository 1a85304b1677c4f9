package service

import (
	"context"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// SigningKey is one of an issuer's, as an operator sees it.
type SigningKey struct {
	ID          string `json:"kid,omitempty"`
	Fingerprint string `json:"fingerprint"`
	Type        string `json:"type"`
	// Revoked is set if a record rejects its tokens.
	Revoked bool `json:"revoked"`
}

// SigningKeys returns those that gateways have for an issuer.
func (s *Service) SigningKeys(ctx context.Context, issuer string) ([]SigningKey, error) {
	keys := []SigningKey{}
	named := s.with.Checker.Policy().Issuer(issuer)
	if named == nil || !s.scope.Has(issuer) {
		return keys, nil
	}
	for _, key := range named.Keys {
		r, err := s.with.Store.Get(ctx, record.Subject{Issuer: issuer, Kind: revocation.SigningKey, Value: key.Fingerprint()}.Digest())
		if err != nil {
			return nil, err
		}
		keys = append(keys, SigningKey{key.ID, key.Fingerprint(), typeOf(key), r.InForce(time.Now().UnixMilli()) != nil})
	}
	return keys, nil
}

func typeOf(key token.KeySpec) string {
	public, _ := x509.ParsePKIXPublicKey(key.Public) // A secret has none.
	switch public := public.(type) {
	case nil:
		return "HMAC secret"
	case *rsa.PublicKey:
		return fmt.Sprint("RSA ", public.N.BitLen())
	case *ecdsa.PublicKey:
		return public.Params().Name
	}
	return "Ed25519"
}

// byKey turns a request for a kid or a fingerprint into one for each issuer that has that key.
func (s *Service) byKey(r Request) (requests []Request, note string, err error) {
	if r.Issuer != "" {
		issuer, err := s.Issuer(r.Issuer)
		if err != nil {
			return nil, "", err
		}
		r.Issuer = issuer.Name
	}
	issuers := s.issuersIn(s.with.Checker.Policy())
	found := fingerprintsOf(issuers, r.Issuer, string(r.Value))
	switch {
	case len(found) == 0:
		return nil, "", invalid(`no issuer has a key with that kid or fingerprint; see "rescind signing-keys --refresh". A key that is not listed verifies nothing here`)
	case len(found) > 1:
		return nil, "", invalid("several keys have that kid; give one of their fingerprints: %s", strings.Join(found, ", "))
	}
	var names []string
	for _, issuer := range issuers {
		if slices.ContainsFunc(issuer.Keys, func(key token.KeySpec) bool { return key.Fingerprint() == found[0] }) {
			r.Issuer, r.Value, r.isFingerprint = issuer.Name, Text(found[0]), true
			requests, names = append(requests, r), append(names, issuer.Name)
		}
	}
	return requests, fmt.Sprintf("The key has the fingerprint %s, and belongs to: %s.", found[0], strings.Join(names, ", ")), nil
}

// fingerprintsOf also takes a whole SHA-256, with or without colons.
func fingerprintsOf(issuers []policy.Issuer, issuerName, id string) (found []string) {
	digits := strings.TrimPrefix(strings.ReplaceAll(strings.ToLower(id), ":", ""), "sha256")
	for _, issuer := range issuers {
		for _, key := range issuer.Keys {
			fingerprint := key.Fingerprint()
			named := key.ID == id || digits == fingerprint || (len(digits) == 64 && strings.HasPrefix(digits, fingerprint))
			if named && (issuerName == "" || issuerName == issuer.Name) && !slices.Contains(found, fingerprint) {
				found = append(found, fingerprint)
			}
		}
	}
	return found
}

// keyWarning is for an issuer that has just lost its last key.
func (s *Service) keyWarning(ctx context.Context, subject record.Subject) string {
	if subject.Kind != revocation.SigningKey {
		return ""
	}
	if keys, err := s.SigningKeys(ctx, subject.Issuer); err != nil || slices.ContainsFunc(keys, func(key SigningKey) bool { return !key.Revoked }) {
		return ""
	}
	return fmt.Sprintf("The issuer %s has no other key. Nobody can log in until it signs with a new one.", subject.Issuer)
}

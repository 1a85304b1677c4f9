package token

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/sha512"
	"hash"
	"math/big"
)

// Verify is a Verifier on the standard library alone, for the Traefik plugin, where
// golang-jwt cannot run.
func Verify(algorithm, signed string, signature []byte, key any) bool {
	// For Yaegi, an Ed25519 key is a []byte too.
	if secret, ok := key.([]byte); ok && algorithm != "EdDSA" {
		return verifyMAC(algorithm, signed, signature, secret)
	}
	return verifyWithPublicKey(algorithm, signed, signature, key)
}

var hashes = map[string]crypto.Hash{
	"RS256": crypto.SHA256, "PS256": crypto.SHA256, "ES256": crypto.SHA256,
	"RS384": crypto.SHA384, "PS384": crypto.SHA384, "ES384": crypto.SHA384,
	"RS512": crypto.SHA512, "PS512": crypto.SHA512, "ES512": crypto.SHA512,
}

var macHashes = map[string]func() hash.Hash{"HS256": sha256.New, "HS384": sha512.New384, "HS512": sha512.New}

func verifyMAC(algorithm, signed string, signature, secret []byte) bool {
	newHash, found := macHashes[algorithm]
	return found && hmac.Equal(sum(hmac.New(newHash, secret), signed), signature)
}

func verifyWithPublicKey(algorithm, signed string, signature []byte, key any) bool {
	id := hashes[algorithm]
	if public, ok := key.(ed25519.PublicKey); ok || id == 0 {
		return ok && algorithm == "EdDSA" && ed25519.Verify(public, []byte(signed), signature)
	}
	digest := sum(id.New(), signed)
	if public, ok := key.(*rsa.PublicKey); ok && algorithm[0] == 'R' {
		return rsa.VerifyPKCS1v15(public, id, digest, signature) == nil
	} else if ok {
		return algorithm[0] == 'P' && rsa.VerifyPSS(public, id, digest, signature, &rsa.PSSOptions{}) == nil
	}
	public, ok := key.(*ecdsa.PublicKey)
	if !ok || algorithm[0] != 'E' {
		return false
	}
	size := (public.Curve.Params().BitSize + 7) / 8
	if len(signature) != 2*size {
		return false
	}
	r := new(big.Int).SetBytes(signature[:size])
	s := new(big.Int).SetBytes(signature[size:])
	return ecdsa.Verify(public, digest, r, s)
}

func sum(h hash.Hash, text string) []byte {
	h.Write([]byte(text))
	return h.Sum(nil)
}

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
	id := hashes[algorithm]
	if public, ok := key.(*rsa.PublicKey); ok && id != 0 && algorithm[0] == 'R' {
		return rsa.VerifyPKCS1v15(public, id, sum(id.New(), signed), signature) == nil
	}
	// For Yaegi, an Ed25519 key is a []byte too.
	if secret, ok := key.([]byte); ok && id != 0 && algorithm[0] == 'H' {
		return verifyMAC(id, signed, signature, secret)
	}
	return verifyRarer(algorithm, id, signed, signature, key)
}

var hashes = map[string]crypto.Hash{
	"HS256": crypto.SHA256, "RS256": crypto.SHA256, "PS256": crypto.SHA256, "ES256": crypto.SHA256,
	"HS384": crypto.SHA384, "RS384": crypto.SHA384, "PS384": crypto.SHA384, "ES384": crypto.SHA384,
	"HS512": crypto.SHA512, "RS512": crypto.SHA512, "PS512": crypto.SHA512, "ES512": crypto.SHA512,
}

var newHash = map[crypto.Hash]func() hash.Hash{crypto.SHA256: sha256.New, crypto.SHA384: sha512.New384, crypto.SHA512: sha512.New}

func verifyMAC(id crypto.Hash, signed string, signature, secret []byte) bool {
	return hmac.Equal(sum(hmac.New(newHash[id], secret), signed), signature)
}

func verifyRarer(algorithm string, id crypto.Hash, signed string, signature []byte, key any) bool {
	if public, ok := key.(ed25519.PublicKey); ok || id == 0 {
		return ok && algorithm == "EdDSA" && ed25519.Verify(public, []byte(signed), signature)
	}
	digest := sum(id.New(), signed)
	if public, ok := key.(*rsa.PublicKey); ok {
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

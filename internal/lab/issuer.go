package lab

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
)

var HookSecret = "whsec_" + base64.StdEncoding.EncodeToString(Secrets["old"])

var Secrets = map[string][]byte{
	"shop":     []byte("the-shop-secret-0123456789-0123456789"),
	"old":      []byte("the-old-shop-secret-0123456789-012345"),
	"legacy":   []byte("\x00\xff the legacy secret is not text 0123"),
	"billing":  []byte("the-billing-secret-0123456789-0123456"),
	"support":  []byte("the-support-secret-0123456789-0123456"),
	"stranger": []byte("a-secret-that-no-policy-has-012345678"),
}

// PrivateKeys holds a key for each algorithm, and those that providers publish.
var PrivateKeys = sync.OnceValue(func() map[string]crypto.Signer {
	curve := func(c elliptic.Curve) crypto.Signer { return Must(ecdsa.GenerateKey(c, rand.Reader)) }
	return map[string]crypto.Signer{
		"RSA": Must(rsa.GenerateKey(rand.Reader, 2048)), "EdDSA": ed25519.NewKeyFromSeed(Secrets["stranger"][:32]),
		"ES256": curve(elliptic.P256()), "ES384": curve(elliptic.P384()), "ES512": curve(elliptic.P521()),
		"first": curve(elliptic.P256()), "second": curve(elliptic.P256()), "third": curve(elliptic.P256()),
	}
})

func PublicPEM() string {
	var text []byte
	for _, name := range []string{"RSA", "ES256", "ES384", "ES512", "EdDSA"} {
		der := Must(x509.MarshalPKIXPublicKey(PrivateKeys()[name].Public()))
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})...)
	}
	return string(text)
}

var lastUnique atomic.Int64

func Unique() string {
	return fmt.Sprint("u", lastUnique.Add(1))
}

type Claims = map[string]any

// A TokenSpec describes a token by how it differs from a usual one of the issuer "shop".
type TokenSpec struct {
	Alg      string
	Key      string // A name in secrets, or a provider's key.
	Provider string
	Header   Claims
	Claims   Claims // Nil removes a claim.
}

func (spec TokenSpec) Sign() string {
	now := time.Now().Unix()
	all := jwt.MapClaims{"iss": "https://id.example.com", "aud": "api", "sub": Unique(), "jti": Unique(), "sid": Unique(), "iat": now - 120, "exp": now + 3600}
	header := Claims{}
	var key any
	switch {
	case spec.Provider != "":
		all["iss"], header["kid"], spec.Alg, key = ProviderURL()+"/"+spec.Provider, spec.Key, "ES256", PrivateKeys()[spec.Key]
	case spec.Alg == "none":
		key = jwt.UnsafeAllowNoneSignatureType
	case strings.HasPrefix(spec.Alg, "RS") || strings.HasPrefix(spec.Alg, "PS"):
		key = PrivateKeys()["RSA"]
	case strings.HasPrefix(spec.Alg, "E"):
		key = PrivateKeys()[spec.Alg]
	case spec.Key == "public_pem":
		key = []byte(PublicPEM())
	case spec.Key != "":
		key = Secrets[spec.Key]
	default:
		key = Secrets["shop"]
	}
	if spec.Alg == "" {
		spec.Alg = "HS256"
	}
	maps.Copy(all, spec.Claims)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	token := jwt.NewWithClaims(jwt.GetSigningMethod(spec.Alg), all)
	maps.Copy(token.Header, header)
	maps.Copy(token.Header, spec.Header)
	return Must(token.SignedString(key))
}

// Mint returns a token that the example policy accepts.
func Mint(differences Claims) string {
	return TokenSpec{Claims: differences}.Sign()
}

// A Provider publishes keys by OIDC discovery, with an encryption key among them as Keycloak does.
type Provider struct {
	Keys    atomic.Pointer[[]string] // Nil while it is down.
	Fetches atomic.Int64
}

var providers sync.Map

// ProviderNamed returns the provider at providerURL()/name. It starts with the key "first".
func ProviderNamed(name string) *Provider {
	fresh := &Provider{}
	fresh.Publish("first")
	p, _ := providers.LoadOrStore(name, fresh)
	return p.(*Provider)
}

func (p *Provider) Publish(keys ...string) {
	p.Keys.Store(&keys)
}

var ProviderURL = sync.OnceValue(func() string {
	mux := http.NewServeMux()
	mux.HandleFunc("/{name}/.well-known/openid-configuration", func(w http.ResponseWriter, r *http.Request) {
		issuer := "http://" + r.Host + "/" + r.PathValue("name")
		_ = json.NewEncoder(w).Encode(Claims{"issuer": issuer, "jwks_uri": issuer + "/keys", "end_session_endpoint": issuer + "/logout?tenant=a"})
	})
	mux.HandleFunc("/{name}/keys", func(w http.ResponseWriter, r *http.Request) {
		p := ProviderNamed(r.PathValue("name"))
		names := p.Keys.Load()
		defer p.Fetches.Add(1)
		if names == nil {
			http.Error(w, "down", http.StatusBadGateway)
			return
		}
		set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{KeyID: "enc", Use: "enc", Algorithm: "RSA-OAEP", Key: PrivateKeys()["RSA"].Public()}}}
		for _, name := range *names {
			set.Keys = append(set.Keys, jose.JSONWebKey{KeyID: name, Use: "sig", Key: PrivateKeys()[name].Public()})
		}
		_ = json.NewEncoder(w).Encode(set)
	})
	return httptest.NewServer(mux).URL
})

const (
	AdminKey   = "test-admin-key-0123456789"
	GatewayKey = "test-gateway-key-0123456789"
)

// JustLoggedIn returns a token of this moment that satisfies step-up.
func JustLoggedIn(user string) string {
	return Mint(Claims{"sub": user, "iat": time.Now().Unix(), "high_assurance": true})
}

// Variables are those that the example policies and testdata name.
func Variables() map[string]string {
	return map[string]string{
		"RESCIND_KEY": AdminKey, "RESCIND_GATEWAY_KEY": GatewayKey, "PROVIDER": ProviderURL(), "SHOP_SECRET": string(Secrets["shop"]),
		"OLD_SHOP_SECRET": string(Secrets["old"]), "LEGACY_SECRET": base64.StdEncoding.EncodeToString(Secrets["legacy"]),
	}
}

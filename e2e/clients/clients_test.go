package clients

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"unicode"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
)

// These take their requests from the clients and libraries that people really use.

func startOnTheTablesPolicy(t *testing.T) *rig.Server {
	s := rig.NewServer(t, "testdata/policy.yaml")
	s.Start()
	return s
}

func TestTheCookiesOfSupabase(t *testing.T) {
	t.Parallel()
	s := rig.NewServer(t, "testdata/policy.yaml", "logout: {cookies: [session]}", "")
	s.Start()
	gateways := s.Front(rig.BothGateways()...)
	for _, encoding := range []string{"base64url", "raw"} {
		for _, padding := range []int{0, 1500} {
			token := lab.Mint(claims{"sub": "alice", "groups": strings.Repeat("x", 2*padding)})
			var cookies string
			rig.AskCounterpart(t, "node", "supabase_cookies.js", claims{"token": token, "encoding": encoding, "padding": padding}, &cookies)
			if strings.Contains(cookies, "sb-x-auth-token.2=") != (padding > 0) {
				t.Fatalf("%s, with %d: the cookies are %.200s", encoding, padding, cookies)
			}
			for _, want := range []string{"allow", "token_revoked"} {
				for _, g := range gateways {
					for _, path := range []string{"/orders", "/catalog/shoes", "/old/orders"} {
						got := g.Want(lab.Send("GET", g.URL(path), "", "", "Cookie: theme=dark; "+cookies), want)
						if want == "allow" && got.UpstreamSaw().Get("X-User-Id") != "alice" {
							t.Errorf("%s, with %d: %s%s has no identity", encoding, padding, g.Name, path)
						}
					}
				}
				if got := gateways[min(padding, 1)].Post("/auth/logout", "", "", "Cookie: "+cookies); padding > 0 && !strings.Contains(fmt.Sprint(got.Header["Set-Cookie"]), "sb-x-auth-token.2=;") {
					t.Errorf("the logout got %+v", got)
				}
			}
		}
	}
}

func TestAGRPCClientGetsItsOwnStatuses(t *testing.T) {
	t.Parallel()
	s, revoked := startOnTheTablesPolicy(t), lab.Mint(nil)
	s.Revoke(operator.ByToken(revoked))
	for _, g := range s.Front(rig.Envoy, rig.EnvoyHTTP, rig.Module, rig.Traefik, rig.ForwardAuth) {
		conn := lab.Must(grpc.NewClient(proc.Address(g.Port), grpc.WithTransportCredentials(insecure.NewCredentials())))
		t.Cleanup(func() { conn.Close() })
		for _, test := range []struct {
			method, token, reason string
			want                  codes.Code
		}{
			{"/shop.Orders/Get", revoked, "token_revoked", codes.Unauthenticated},
			{"/shop.Orders/Get", "", "missing", codes.Unauthenticated},
			{"/scoped/Put", lab.Mint(nil), "insufficient_scope", codes.PermissionDenied},
		} {
			ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+test.token)
			got := status.Convert(conn.Invoke(ctx, test.method, &healthv1.HealthCheckRequest{}, &healthv1.HealthCheckResponse{}))
			if got.Code() != test.want || !strings.Contains(got.Message(), `"reason":"`+test.reason+`"`) {
				t.Errorf("%s: got %v, want %s with %s", g.Name, got, test.want, test.reason)
			}
		}
	}
}

// respell makes a few small changes to a token, most often to its signature.
func respell(random *rand.Rand, token string) string {
	for range 1 + random.IntN(2) {
		at := random.IntN(len(token))
		if dot := strings.LastIndex(token, "."); random.IntN(4) > 0 {
			at = dot + 1 + random.IntN(len(token)-dot)
		}
		switch last := len(token) - 1; random.IntN(7) {
		case 0:
			token += strings.Repeat("=", 1+random.IntN(4))
		case 1:
			token = token[:last] + string(token[last]+byte(1+random.IntN(3)))
		case 2:
			token = token[:at] + strings.NewReplacer("-", "+", "_", "/").Replace(token[at:])
		case 3:
			token = " " + token + []string{" ", "\n", "\r\n", "\t"}[random.IntN(4)]
		case 4:
			token = token[:at] + []string{"\n", "\r\n", " "}[random.IntN(3)] + token[at:]
		default:
			token = token[:at] + strings.Repeat(string(`!*,;"'\%~&=é`[random.IntN(11)]), 1+3*random.IntN(2)) + token[at:]
		}
	}
	return token
}

// carriers put a text into a request, so that an application's own decoding gives it back as it is.
var carriers = map[string]func(text string) (query, header string){
	"a header":  func(text string) (string, string) { return "", "Authorization: Bearer " + text },
	"a cookie":  func(text string) (string, string) { return "", "Cookie: a=b; session=" + url.PathEscape(text) },
	"the query": func(text string) (string, string) { return "?access_token=" + url.QueryEscape(text), "A: b" },
	"a protocol": func(text string) (string, string) {
		return "", "Sec-WebSocket-Protocol: chat, bearer." + url.PathEscape(text)
	},
	"Basic": func(text string) (string, string) {
		return "", "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("me:"+text))
	},
	"cookies' chunks": func(text string) (string, string) {
		value := "base64-" + base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"access_token":%q}`, text))
		return "", "Cookie: sb-x-auth-token.1=" + value[50:] + "; sb-x-auth-token.0=" + value[:50]
	},
}

func goLibrariesAccept(text string) (golangJWT, goJOSE bool) {
	for _, key := range []any{lab.Secrets["shop"], lab.PrivateKeys()["ES256"].Public()} {
		_, err := jwt.Parse(text, func(*jwt.Token) (any, error) { return key, nil }, jwt.WithPaddingAllowed())
		golangJWT = golangJWT || err == nil
		if signed, err := jose.ParseSigned(text, []jose.SignatureAlgorithm{jose.HS256, jose.ES256}); err == nil { //nolint:staticcheck // It takes the most spellings, and applications still call it.
			_, err = signed.Verify(key)
			goJOSE = goJOSE || err == nil
		}
	}
	return golangJWT, goJOSE
}

func TestNoSpellingThatALibraryAcceptsGetsPastRevokedOnly(t *testing.T) {
	t.Parallel()
	s, random := startOnTheTablesPolicy(t), rand.New(rand.NewPCG(1, 2))
	gateways := s.Front(rig.BothGateways()...)
	var spellings []string
	for _, spec := range []lab.TokenSpec{{}, {Claims: claims{"jti": nil}}, {Alg: "ES256"}, {Alg: "ES256", Claims: claims{"jti": nil}}} {
		token := spec.Sign()
		s.Revoke(operator.ByToken(token))
		parts := strings.Split(token, ".")
		spellings = append(spellings, fmt.Sprintf(`{"signature":%q,"payload":%q,"protected":%q}`, parts[2], parts[1], parts[0]))
		if spec.Alg != "" {
			token = rig.Twist(token, "mirror_s")
		}
		for range 150 {
			spellings = append(spellings, respell(random, token))
		}
	}
	given := claims{"secret": string(lab.Secrets["shop"]), "public_key": "-----BEGIN" + strings.Split(lab.PublicPEM(), "-----BEGIN")[2], "tokens": spellings}
	var byPython, byNode []bool
	rig.AskCounterpart(t, rig.Python(), "verify_tokens.py", given, &byPython)
	rig.AskCounterpart(t, "node", "verify_tokens.js", given, &byNode)

	accepted := map[string]int{}
	for i, text := range spellings {
		golangJWT, goJOSE := goLibrariesAccept(text)
		for library, accepts := range map[string]bool{"golang-jwt": golangJWT, "go-jose": goJOSE, "PyJWT": byPython[i], "jsonwebtoken": byNode[i]} {
			if accepts {
				accepted[library]++
			}
		}
		// Rescind need not stop what no library takes, so such spellings show nothing.
		if !golangJWT && !goJOSE && !byPython[i] && !byNode[i] {
			continue
		}
		for name, carry := range carriers {
			query, header := carry(text)
			if strings.ContainsFunc(header, unicode.IsControl) {
				continue
			}
			for j, path := range []string{"/old/orders", "/catalog/shoes"} {
				g := gateways[(i+j)%2]
				if got := lab.Send("GET", g.URL(path+query), "", "", header); got.Outcome() == "allow" || (got.Status != http.StatusUnauthorized && got.Status != http.StatusBadRequest) {
					t.Errorf("%s%s, in %s: %q got %s", g.Name, path, name, text, got.Outcome())
				}
			}
		}
	}
	if t.Logf("of %d spellings, these accept: %v", len(spellings), accepted); len(accepted) != 4 {
		t.Error("some library has accepted none")
	}
	for name, carry := range carriers {
		query, header := carry(lab.Mint(claims{"sub": name}))
		for _, g := range gateways {
			if got := lab.Send("GET", g.URL("/old/orders"+query), "", "", header); got.UpstreamSaw().Get("X-User-Id") != name {
				t.Errorf("%s: a good token in %s got %+v", g.Name, name, got)
			}
		}
	}
}

package gateways

import (
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
)

func TestARefreshTokenIsTakenFromTheBody(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "leeway: 30s", "require_claims: {token_type: access}", "{token_type: refresh}}", "{token_type: refresh}, audiences: [auth]}")
	refreshToken := func() string { return lab.Mint(claims{"token_type": "refresh", "aud": "auth"}) }
	good, revoked, access := refreshToken(), refreshToken(), lab.Mint(claims{"token_type": "access"})
	s.Revoke(operator.ByToken(revoked))

	for _, g := range s.Front(rig.AllGateways...) {
		if g.Name == "nginx" { // auth_request has no body.
			g.Want(g.Refresh(good), "bad_check")
			continue
		}
		for header, body := range map[string]string{
			lab.AsJSON + "; charset=UTF-8": "{ \"note\": \"zoë\",\r\n \"refresh_token\": \"" + good + "\" }\n",
			lab.AsForm:                     "grant_type=refresh_token&refresh_token=" + good + "&pad=" + strings.Repeat("x", 60<<10),
		} {
			var seen lab.Echo
			got := g.Want(g.Post("/auth/refresh", "an-expired-access-token", body, header), "allow")
			if _ = json.Unmarshal([]byte(got.Body), &seen); seen.Body != body {
				t.Errorf("%s: the upstream got %.100q", g.Name, seen.Body)
			}
		}
		g.Want(g.Refresh(revoked), "token_revoked")
		g.Want(g.Refresh(lab.Mint(claims{"token_type": "access", "aud": "auth"})), "wrong_claims")
		g.Want(g.Refresh(access), "wrong_audience")
		g.Want(g.Get("/orders", lab.Mint(claims{"token_type": "refresh"})), "wrong_claims")

		// However an upstream reads these, it must not get to the revoked token.
		fill := strings.NewReplacer("GOOD", good, "REVOKED", revoked).Replace
		for _, attempt := range [][]string{
			{"/auth/refresh", `{"refresh_token":"GOOD","refresh_token":"REVOKED"}`, lab.AsJSON},
			{"/auth/refresh", `{"refresh_token":"GOOD","Refresh\u005fToken":"REVOKED"}`, lab.AsJSON},
			{"/auth/refresh", `{"refresh_token":["REVOKED"],"x":"&refresh_token=GOOD&"}`, lab.AsJSON},
			{"/auth/refresh", `{"refresh_token":"REVOKED","x":"&refresh_token=GOOD&"}`, lab.AsForm},
			{"/auth/refresh", `refresh_token=GOOD&refresh%5Ftoken=REVOKED`, lab.AsForm},
			{"/auth/refresh?refresh_token=REVOKED", `refresh_token=GOOD`, lab.AsForm},
			{"/auth/refresh", "&refresh_token=GOOD&\r\n--b\r\nContent-Disposition: form-data; name=refresh_token\r\n\r\nREVOKED\r\n--b--", "Content-Type: multipart/form-data; boundary=b"},
			{"/auth/refresh", `refresh_token=GOOD`, lab.AsForm, "Content-Encoding: gzip"},
			{"/auth/refresh", `refresh_token=GOOD&x=` + strings.Repeat("x", 64<<10) + `&refresh_token=REVOKED`, lab.AsForm},
			{"/auth/refresh/", `refresh_token=REVOKED`, lab.AsForm},
			{"/AUTH/refresh", `refresh_token=REVOKED`, lab.AsForm},
		} {
			got := g.Post(fill(attempt[0]), access, fill(attempt[1]), attempt[2:]...)
			if !slices.Contains([]int{http.StatusBadRequest, http.StatusUnauthorized, http.StatusRequestEntityTooLarge}, got.Status) {
				t.Errorf("%s: %s %.60q got %s", g.Name, attempt[0], attempt[1], got.Outcome())
			}
		}
	}
}

// An Envoy route that misses an escaped path, or nginx, withholds the body from the check alone.
func TestAGoodTokenInTheQueryDoesNotCoverForAWithheldBody(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	good, revoked := lab.Mint(claims{"token_type": "refresh"}), lab.Mint(claims{"token_type": "refresh"})
	s.Revoke(operator.ByToken(revoked))
	for _, g := range s.Front(rig.AllGateways...) {
		for _, path := range []string{"/auth/refresh", "/auth/%72efresh"} {
			body := `{"refresh_token":"` + revoked + `"}`
			for framing, reader := range map[string]io.Reader{"counted": strings.NewReader(body), "chunked": io.MultiReader(strings.NewReader(body))} {
				reply, err := lab.HTTPClient.Do(lab.Must(http.NewRequest(http.MethodPost, g.URL(path)+"?refresh_token="+good, reader)))
				lab.Check(t, err)
				if reply.Body.Close(); reply.StatusCode/100 != 4 {
					t.Errorf("%s: %s, %s: got %d", g.Name, path, framing, reply.StatusCode)
				}
			}
		}
	}
}

// Strapi takes a refresh token in either place, and a browser that has it in a cookie sends no body.
func TestARefreshTokenInACookieNeedsNoBody(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "[{body: refresh_token}]", "[{cookie: refresh}, {body: refresh_token}]")
	good, revoked := lab.Mint(claims{"token_type": "refresh"}), lab.Mint(claims{"token_type": "refresh"})
	s.Revoke(operator.ByToken(revoked))
	for _, g := range s.Front(rig.AllShells()...) {
		g.Want(g.Post("/auth/refresh", "", "", "Cookie: refresh="+good), "allow")
		g.Want(g.Post("/auth/refresh", "", "", "Cookie: refresh="+revoked), "token_revoked")
		g.Want(g.Post("/auth/refresh", "", "refresh_token="+revoked, lab.AsForm, "Cookie: refresh="+good), "token_revoked")
		g.Want(g.Post("/auth/refresh", "", ""), "missing")
	}
}

func TestAGatewayThatIsSetUpWronglyNeverAdmitsOrPretends(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	gateways := s.Front(rig.EnvoyWith("no-body", "envoy.yaml", "/auth/(refresh|logout)", "/other"), rig.EnvoyWith("no-route", "envoy-http.yaml", "/auth/(logout|", "/other/("))
	gateways[0].Want(gateways[0].Refresh(lab.Mint(claims{"token_type": "refresh"})), "bad_check")
	gateways[0].Want(gateways[0].Redeem("any"), "bad_check")
	gateways[1].Want(gateways[1].Get("/auth/status", lab.Mint(nil)), "bad_check")
}

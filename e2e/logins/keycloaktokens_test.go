package logins

import (
	"crypto"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

func TestKeycloaksOtherTokens(t *testing.T) {
	t.Parallel()
	s := openShop(t)
	password := func(user *rig.Browser) url.Values {
		return url.Values{"grant_type": {"password"}, "username": {user.Username}, "password": {rig.Password}}
	}

	t.Run("one that is bound to a key is judged like others", func(t *testing.T) {
		s, key := s.in(t), lab.PrivateKeys()["ES256"]
		proof := jwt.NewWithClaims(jwt.SigningMethodES256, jwt.MapClaims{"jti": rand.Text(), "htm": "POST", "htu": s.URL + "/protocol/openid-connect/token", "iat": time.Now().Unix()})
		proof.Header["typ"], proof.Header["jwk"] = "dpop+jwt", jose.JSONWebKey{Key: key.Public()}
		user := s.NewUser()
		bound := rig.TokensIn(s.Post("token", "web", password(user), "DPoP: "+lab.Must(proof.SignedString(key))))
		if bound.Claim("typ") != "DPoP" {
			t.Fatalf("its typ is %s", bound.Claim("typ"))
		}
		about := lab.Send("POST", s.server.API.Server+"/v1/oauth/introspect", s.server.API.Key, "token="+bound.Access, lab.AsForm)
		thumbprint := base64.RawURLEncoding.EncodeToString(lab.Must((&jose.JSONWebKey{Key: key.Public()}).Thumbprint(crypto.SHA256)))
		if !strings.Contains(about.Field("cnf"), "jkt:"+thumbprint) || about.Field("token_type") != "DPoP" {
			t.Errorf("got %s", about.Body)
		}
		s.server.Reloaded(func() {
			s.server.Write("rescind.yaml", strings.Replace(s.server.Read("rescind.yaml"), "forward_claims:\n", "forward_claims:\n  X-Key: cnf.jkt\n", 1))
		})
		s.server.Revoke(service.Request{Kind: "ban", Value: "nobody"}) // By then the plugin has the policy.
		for _, g := range s.gateways {
			if got := lab.Send("GET", g.URL("/orders"), "", "", "Authorization: DPoP "+bound.Access).UpstreamSaw().Get("X-Key"); got != thumbprint {
				t.Errorf("%s forwards %q", g.Name, got)
			}
		}
		for _, want := range []string{"allow", "banned"} {
			for _, g := range s.gateways {
				g.Want(lab.Send("GET", g.URL("/orders"), "", "", "Authorization: DPoP "+bound.Access), want)
			}
			s.server.Revoke(service.Request{Kind: "ban", Value: service.Text(user.UserID)})
		}
	})

	t.Run("a lightweight one is refused, since no ban could reach it", func(t *testing.T) {
		s := s.in(t)
		s.NewClient("light", claims{"attributes": claims{"client.use.lightweight.access.token.enabled": "true"}})
		light := rig.TokensIn(s.Post("token", "light", password(s.NewUser())))
		s.expect(light, "wrong_claims")
		if printed := s.server.MustRun("explain", light.Access); !strings.Contains(printed, "no sub, as a lightweight token has") {
			t.Error(printed)
		}
	})

	t.Run("an ID token is no access token on a route with its own claims", func(t *testing.T) {
		s := s.in(t)
		s.NewClient("api", claims{"protocolMappers": []claims{{"name": "roles", "protocol": "openid-connect", "protocolMapper": "oidc-usermodel-realm-role-mapper", "config": claims{
			"claim.name": "realm_access.roles", "multivalued": "true", "id.token.claim": "true",
		}}}})
		user := s.NewUser()
		s.Admin("POST", "/users/"+user.UserID+"/role-mappings/realm", "["+s.Admin("GET", "/roles/staff", nil).Body+"]")
		access := user.LogIn().Access
		user.Client = "api"
		id := rig.Tokens{Access: user.LogIn().ID}
		if !strings.Contains(id.Claim("realm_access.roles"), "staff") {
			t.Fatal("the ID token lacks the role")
		}
		for _, g := range s.gateways {
			g.Want(g.Get("/staff", access), "allow")
			g.Want(g.Get("/staff", id.Access), "wrong_claims")
		}
	})

	t.Run("a one-time code is step-up, after the manual's steps", func(t *testing.T) {
		s := s.in(t)
		var steps []struct{ ID, ProviderID string }
		lab.Check(t, json.Unmarshal([]byte(s.Admin("GET", "/authentication/flows/browser/executions", nil).Body), &steps))
		for _, step := range steps {
			if step.ProviderID == "auth-otp-form" {
				s.Admin("POST", "/authentication/executions/"+step.ID+"/config", claims{"alias": "otp", "config": claims{"default.reference.value": "otp", "default.reference.maxAge": "300"}})
			}
		}
		const secret = "a-secret-for-codes"
		careful := s.NewUser(claims{"type": "otp", "secretData": `{"value":"` + secret + `"}`, "credentialData": `{"subType":"totp","digits":6,"period":30,"algorithm":"HmacSHA1"}`})
		careful.OneTimeCode = func() string { return oneTimeCode(secret) }
		strong, weak := careful.LogIn(), s.NewUser().LogIn()
		for _, g := range s.gateways {
			g.Want(g.Get("/pay", strong.Access), "allow")
			g.Want(g.Get("/pay", weak.Access), "step_up_required")
		}
	})
}

// oneTimeCode follows RFC 6238.
func oneTimeCode(secret string) string {
	mac := hmac.New(sha1.New, []byte(secret))
	mac.Write(binary.BigEndian.AppendUint64(nil, uint64(time.Now().Unix()/30)))
	sum := mac.Sum(nil)
	return fmt.Sprintf("%06d", binary.BigEndian.Uint32(sum[sum[19]&15:])&(1<<31-1)%1e6)
}

func TestKeycloaksBackChannelSparesOfflineAccessUnlessItSaysOtherwise(t *testing.T) {
	t.Parallel()
	for _, cutOff := range []string{"tokens", "logins"} {
		s := openShop(t, slices.Concat(withoutProvider, []string{
			"cut_off: logins", "cut_off: " + cutOff, "# sources", "sources: [{name: idp, type: oidc_backchannel, client_ids: [spares, ends]}]",
		})...)
		for client, want := range map[string]string{"spares": "allow", "ends": "session_revoked"} {
			s.NewClient(client, claims{"attributes": claims{
				"backchannel.logout.url": s.server.API.Server + "/hooks/idp", "backchannel.logout.session.required": "true",
				"backchannel.logout.revoke.offline.tokens": fmt.Sprint(client == "ends"),
			}})
			user := s.NewUser()
			user.Client = client
			online := user.LogIn()
			offline := user.LogIn("scope=openid offline_access")
			user.LogOut(online)
			s.expect(online, "session_revoked")
			s.expect(offline, "session_revoked")
			lab.NextSecond(t)
			s.expect(user.Refresh(offline), want)
		}
	}
}

func TestKeycloaksSignalForAllSessionsEndsThemAll(t *testing.T) {
	t.Parallel()
	s := openShop(t, slices.Concat(withoutProvider, []string{"# sources", "sources: [{name: signals, type: shared_signals, audiences: [rescind]}]"})...)
	hook := s.server.API.Server + "/hooks/signals"
	s.Admin("PUT", "", claims{"attributes": claims{"ssf.transmitterEnabled": "true"}})
	s.NewClient("receiver", claims{"optionalClientScopes": []string{"ssf.manage", "ssf.read"}, "attributes": claims{
		"ssf.enabled": "true", "ssf.defaultSubjects": "ALL", "ssf.validPushUrls": hook, "ssf.streamAudience": "rescind",
	}})
	receiver := rig.TokensIn(s.Post("token", "receiver", url.Values{"grant_type": {"client_credentials"}, "scope": {"ssf.manage ssf.read"}}))
	stream := `{"delivery": {"method": "urn:ietf:rfc:8935", "endpoint_url": "` + hook + `"}, "events_requested": ["https://schemas.openid.net/secevent/caep/event-type/session-revoked"]}`
	if got := lab.Send("POST", s.URL+"/ssf/transmitter/streams", receiver.Access, stream, lab.AsJSON); got.Status/100 != 2 {
		t.Fatalf("making a stream: %+v", got)
	}
	user := s.NewUser()
	here, there, other := user.LogIn(), user.Other().LogIn(), s.NewUser().LogIn()
	s.Admin("POST", "/users/"+user.UserID+"/logout", nil)
	rig.ExpectSoon(t, s.gateways, "/orders", here.Access, "user_revoked")
	s.expect(there, "user_revoked")
	s.expect(other, "allow")
	for _, r := range s.server.Records() {
		if r.Value == "ALL" {
			t.Errorf("got %+v", r)
		}
	}
}

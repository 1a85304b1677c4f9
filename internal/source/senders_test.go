package source_test

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
)

const senderSecret = "a-sender's-own-secret-0123456789"

// startHooks runs a server with each source that takes deliveries.
func startHooks(t testing.TB) *local.Server {
	t.Helper()
	public := "whpk_" + base64.StdEncoding.EncodeToString(lab.PrivateKeys()["EdDSA"].Public().(ed25519.PublicKey))
	s := local.Start(t, lab.WithSources(
		`{name: idp, type: oidc_backchannel, client_ids: [web]}`,
		`{name: idp-user, type: oidc_backchannel, client_ids: [web], scope: user}`,
		`{name: signals, type: shared_signals, audiences: [receiver], transmitter: "`+transmitter()+`", secret: "`+senderSecret+`"}`,
		`{name: global, type: global_token_revocation, audiences: [receiver], secret: "`+senderSecret+`"}`,
		`{name: plain, type: standard_webhooks, secret: ["`+lab.HookSecret+`", "`+public+`"]}`,
		`{name: mapped, type: standard_webhooks, secret: "`+lab.HookSecret+`", event_field: event, time_field: meta.at, events: {
      user.reset: {kind: user, value: user.id, reason: password_change}, user.raised: {kind: version, value: user.id, version: user.version},
      user.suspended: {kind: ban, value: user.id, until: until}, user.restored: {kind: unban, value: user.id},
      email.lost: {kind: claim, claim: email, value: email}}}`,
		`{name: auth0, type: standard_webhooks, bearer_secret: "`+senderSecret+`", time_field: time, events: {user.deleted: {kind: ban, value: data.object.user_id}}}`,
		`{name: supabase, type: supabase, secret: ["`+senderSecret+`", "v1,`+lab.HookSecret+`"]}`,
		`{name: logto, type: logto, secret: "`+senderSecret+`"}`,
		`{name: clerk, type: clerk, secret: "`+lab.HookSecret+`"}`,
	)...)
	lab.Await(t, "the transmitter's keys", func() bool { return strings.Contains(s.Log(), "fetched keys") })
	return s
}

// transmitter has its discovery document only under the older name, as Google does.
var transmitter = sync.OnceValue(func() string {
	mux := http.NewServeMux()
	mux.HandleFunc("/.well-known/risc-configuration/tenant", func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewEncoder(w).Encode(claims{"issuer": "http://" + r.Host + "/tenant", "jwks_uri": lab.ProviderURL() + "/signals/keys"})
	})
	return httptest.NewServer(mux).URL + "/tenant"
})

// A sender delivers a body. For those that send a JWT, the body is its claims.
type sender func(s *local.Server, body string) lab.Answer

// standardHeaders signs under an id that goes by the body, so that a repeat has the same.
func standardHeaders(prefix, body string) []string {
	id, now := fmt.Sprintf("msg_%x", sha256.Sum256([]byte(body))), time.Now()
	signature := lab.Must(lab.Must(standardwebhooks.NewWebhook(lab.HookSecret)).Sign(id, now, []byte(body)))
	return []string{prefix + "-Id: " + id, fmt.Sprint(prefix, "-Timestamp: ", now.Unix()), prefix + "-Signature: v2,other v1,AAAA, " + signature + ", v1,BBBB"}
}

func standardTo(name, prefix string) sender {
	return func(s *local.Server, body string) lab.Answer {
		return s.Hook(name, body, standardHeaders(prefix, body)...)
	}
}

func withHeader(name, header string) sender {
	return func(s *local.Server, body string) lab.Answer { return s.Hook(name, body, header) }
}

func ed25519With(key ed25519.PrivateKey) sender {
	return func(s *local.Server, body string) lab.Answer {
		id, now := lab.Unique(), fmt.Sprint(time.Now().Unix())
		signature := base64.StdEncoding.EncodeToString(ed25519.Sign(key, []byte(id+"."+now+"."+body)))
		return s.Hook("plain", body, "Webhook-Id: "+id, "Webhook-Timestamp: "+now, "Webhook-Signature: v1a,"+signature)
	}
}

func logtoWith(secret string) sender {
	return func(s *local.Server, body string) lab.Answer {
		mac := hmac.New(sha256.New, []byte(secret))
		mac.Write([]byte(body))
		return s.Hook("logto", body, fmt.Sprintf("Logto-Signature-Sha-256: %x", mac.Sum(nil)))
	}
}

// eventToken signs a token of a minute ago, with the body's claims over the usual ones.
func eventToken(spec lab.TokenSpec, typ string, usual claims, body string) string {
	spec.Header, spec.Claims = claims{"typ": typ}, claims{"sub": nil, "sid": nil, "iat": time.Now().Unix() - 60}
	maps.Copy(spec.Claims, usual)
	if err := json.Unmarshal([]byte(body), &spec.Claims); err != nil {
		panic(err)
	}
	return spec.Sign()
}

func backChannelTo(name, key string) sender {
	return func(s *local.Server, body string) lab.Answer {
		usual := claims{"aud": "web", "events": claims{"http://schemas.openid.net/event/backchannel-logout": claims{}, "revoke_offline_access": true}}
		return s.Hook(name, url.Values{"logout_token": {eventToken(lab.TokenSpec{Key: key}, "logout+jwt", usual, body)}, "other": {"x"}}.Encode())
	}
}

func signalsWith(key, secret string) sender {
	return func(s *local.Server, body string) lab.Answer {
		usual := claims{"iss": transmitter(), "aud": []string{"other", "receiver"}, "exp": nil}
		return s.Hook("signals", eventToken(lab.TokenSpec{Provider: "signals", Key: key}, "secevent+jwt", usual, body), "Authorization: Bearer "+secret)
	}
}

func globalWith(typ, differences string) sender {
	return func(s *local.Server, body string) lab.Answer {
		return s.Hook("global", body, "Authorization: Bearer "+eventToken(lab.TokenSpec{}, typ, claims{"aud": "receiver", "sub": "web"}, differences))
	}
}

var (
	viaBackChannel = backChannelTo("idp", "shop")
	viaSignals     = signalsWith("first", senderSecret)
	viaGlobal      = globalWith("global-token-revocation+jwt", "{}")
	viaPlain       = standardTo("plain", "Webhook")
	viaMapped      = standardTo("mapped", "Webhook")
	viaSupabase    = withHeader("supabase", "Authorization: Bearer "+senderSecret)
	viaLogto       = logtoWith(senderSecret)
	viaClerk       = standardTo("clerk", "Svix")
)

// aboutSomeone returns a new user, and what fills a body in for them. $THEN is a minute
// ago, and $EARLIER and $LATER are twenty seconds to either side.
func aboutSomeone() (user string, fill func(body string) string) {
	user = "who-" + lab.Unique()
	then := time.Now().Add(-time.Minute)
	stamp := func(t time.Time) string { return t.Format(time.RFC3339) }
	return user, strings.NewReplacer(
		"$USER", user, "$SID", user+"-sid", "$JTI", user+"-jti", "$EMAIL", user+"@example.com", "$ISS", "https://id.example.com",
		"$THEN", stamp(then), "$EARLIER", stamp(then.Add(-20*time.Second)), "$LATER", stamp(then.Add(20*time.Second)), "$TOMORROW", stamp(then.Add(24*time.Hour)),
		"$SECONDS", fmt.Sprint(then.Unix()), "$MILLIS", fmt.Sprint(then.UnixMilli()),
		"$CAEP", "https://schemas.openid.net/secevent/caep/event-type", "$RISC", "https://schemas.openid.net/secevent/risc/event-type",
	).Replace
}

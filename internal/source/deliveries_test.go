package source_test

import (
	"crypto/ed25519"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/internal/service"
)

type claims = lab.Claims

// An effect is the outcomes of four of a user's tokens: the one that deliveries name, one of
// another session, one without a session, and one from a login after the event.
type effect [4]string

var (
	noEffect        = effect{"allow", "allow", "allow", "allow"}
	endsToken       = effect{"token_revoked", "allow", "allow", "allow"}
	endsSession     = effect{"session_revoked", "allow", "allow", "allow"}
	endsSessionless = effect{"session_revoked", "allow", "user_revoked", "allow"}
	cutsOff         = effect{"user_revoked", "user_revoked", "user_revoked", "allow"}
	cutsOffNow      = effect{"user_revoked", "user_revoked", "user_revoked", "user_revoked"}
	cutsOffEmail    = effect{"claim_revoked", "claim_revoked", "claim_revoked", "allow"}
	raisesFloor     = effect{"old_version", "old_version", "old_version", "allow"}
	bansUser        = effect{"banned", "banned", "banned", "banned"}
)

// effectOn dates the later login just before the deliveries were sent.
func effectOn(s *local.Server, user string, sent time.Time) (got effect) {
	for i, differences := range []claims{
		{"sid": user + "-sid", "jti": user + "-jti"}, {}, {"sid": nil}, {"iat": sent.Unix() - 10, "token_version": 2},
	} {
		differences["sub"], differences["email"] = user, user+"@example.com"
		got[i] = s.Outcome(lab.Mint(differences))
	}
	return got
}

const (
	issSub       = `{"format":"iss_sub","iss":"$ISS","sub":"$USER"}`
	passwordHash = "$2a$10$a-hash-that-no-log-may-hold"
)

func signal(event, details string) string {
	return `{"sub_id":` + issSub + `,"events":{"` + event + `":{` + details + `}}}`
}

// supabaseUpdate gives a row's columns before and after. Later ones replace the usual.
func supabaseUpdate(old, changed string) string {
	row := `{"id":"$USER","email":"$EMAIL","encrypted_password":"` + passwordHash + `","banned_until":null,"deleted_at":null,"updated_at":"2024-01-01T00:00:00.5+00:00",`
	return `{"type":"UPDATE","schema":"auth","table":"users","old_record":` + row + old + `},"record":` + row + changed + `}}`
}

func mappedEvent(event, at string) string {
	return `{"event":"` + event + `","user":{"id":"$USER","version":2},"email":"$EMAIL","meta":{"at":"` + at + `"}}`
}

func TestDeliveries(t *testing.T) {
	t.Parallel()
	s := startHooks(t)
	suspend, restore := func(at string) string { return mappedEvent("user.suspended", at) }, func(at string) string { return mappedEvent("user.restored", at) }
	const free, banned = `"banned_until":null`, `"banned_until":"$TOMORROW"`
	logtoSuspension := func(suspended bool, at string) string {
		return fmt.Sprintf(`{"event":"User.SuspensionStatus.Updated","createdAt":"%s","data":{"id":"$USER","isSuspended":%t}}`, at, suspended)
	}
	clerkUser := func(at, members string) string {
		return `{"type":"user.updated","timestamp":"` + at + `","data":{"id":"$USER",` + members + `}}`
	}
	type bodies = []string

	for _, c := range []struct {
		name   string
		via    sender
		bodies bodies
		status int
		want   effect
	}{
		{"back channel: session and user", viaBackChannel, bodies{`{"sid":"$SID","sub":"$USER"}`}, 200, endsSessionless},
		{"back channel: session, without exp", viaBackChannel, bodies{`{"sid":"$SID","exp":null}`}, 200, endsSession},
		{"back channel: user", viaBackChannel, bodies{`{"sub":"$USER"}`}, 200, cutsOff},
		{"back channel: scope user", backChannelTo("idp-user", "shop"), bodies{`{"sid":"$SID","sub":"$USER"}`}, 200, effect{"session_revoked", "user_revoked", "user_revoked", "allow"}},

		{"signals: session", viaSignals, bodies{`{"sub_id":{"format":"complex","session":{"format":"opaque","id":"$SID"},"user":` + issSub + `},"events":{"$CAEP/session-revoked":{}}}`}, 202, endsSessionless},
		{"signals: opaque session", viaSignals, bodies{`{"sub_id":{"format":"opaque","id":"$SID"},"events":{"$CAEP/session-revoked":{}}}`}, 202, endsSession},
		{"signals: Keycloak's word for all sessions", viaSignals, bodies{`{"sub_id":{"format":"complex","session":{"format":"opaque","id":"ALL"},"user":` + issSub + `},"events":{"$CAEP/session-revoked":{}}}`}, 202, cutsOff},
		{"signals: token", viaSignals, bodies{`{"sub_id":{"format":"jwt_id","iss":"$ISS","jti":"$JTI"},"events":{"$CAEP/token-claims-change":{}}}`}, 202, endsToken},
		{"signals: aliases", viaSignals, bodies{`{"sub_id":{"format":"aliases","identifiers":[{"format":"unknown"},` + issSub + `]},"events":{"$RISC/credential-compromise":{}}}`}, 202, cutsOff},
		{"signals: Okta's form", viaSignals, bodies{fmt.Sprintf(`{"iat":%d,"events":{"$CAEP/credential-change":{"subject":{"user":%s},"change_type":"revoke","event_timestamp":$MILLIS}}}`, time.Now().Unix(), issSub)}, 202, cutsOff},
		{"signals: Google's form", viaSignals, bodies{`{"events":{"$RISC/sessions-revoked":{"subject":{"subject_type":"iss-sub","iss":"$ISS","sub":"$USER"}}}}`}, 202, cutsOff},
		{"signals: an email cannot be banned", viaSignals, bodies{`{"sub_id":{"format":"email","email":"$EMAIL"},"events":{"$RISC/account-disabled":{}}}`}, 202, cutsOffEmail},
		{"signals: risk", viaSignals, bodies{signal("$CAEP/risk-level-change", `"current_level":"HIGH"`)}, 202, cutsOff},
		{"signals: disabled", viaSignals, bodies{signal("$RISC/account-disabled", "")}, 202, bansUser},
		{"signals: enabled again", viaSignals, bodies{signal("$RISC/account-disabled", ""), signal("$RISC/account-enabled", "")}, 202, noEffect},
		{"signals: events that end nothing", viaSignals, bodies{
			signal("$CAEP/credential-change", `"change_type":"create"`), signal("$CAEP/assurance-level-change", `"change_direction":"increase"`),
			signal("https://schemas.openid.net/secevent/ssf/event-type/verification", `"state":"x"`),
		}, 202, noEffect},

		{"global: user", viaGlobal, bodies{`{"sub_id":` + issSub + `}`}, 204, cutsOff},
		{"global: email, under the older name", viaGlobal, bodies{`{"subject":{"format":"email","email":"$EMAIL"}}`}, 204, cutsOffEmail},
		{"global: by secret", withHeader("global", "Authorization: Bearer "+senderSecret), bodies{`{"sub_id":{"format":"opaque","id":"$USER"}}`}, 204, cutsOffNow},

		{"standard: bare", viaPlain, bodies{`{"kind":"token","value":"$JTI"}`}, 204, endsToken},
		{"standard: in an envelope", viaPlain, bodies{`{"type":"x","timestamp":"$THEN","data":{"kind":"user","value":"$USER"}}`}, 204, cutsOff},
		{"standard: Ed25519", ed25519With(lab.PrivateKeys()["EdDSA"].(ed25519.PrivateKey)), bodies{`{"kind":"session","value":"$SID"}`}, 204, endsSession},
		{"standard: by a bearer secret", withHeader("auth0", "Authorization: Bearer "+senderSecret), bodies{`{"type":"user.deleted","time":"$THEN","data":{"object":{"user_id":"$USER"}}}`}, 204, bansUser},
		{"mapped: cut-off, then an older one", viaMapped, bodies{mappedEvent("user.reset", "$THEN"), mappedEvent("user.reset", "2024-01-01T00:00:00Z")}, 204, cutsOff},
		{"mapped: a time without a zone may be hours out", viaMapped, bodies{mappedEvent("user.reset", time.Now().UTC().Add(-8*time.Hour).Format("2006-01-02T15:04:05"))}, 204, cutsOffNow},
		{"mapped: version", viaMapped, bodies{mappedEvent("user.raised", "")}, 204, raisesFloor},
		{"mapped: claim", viaMapped, bodies{mappedEvent("email.lost", "$SECONDS")}, 204, cutsOffEmail},
		{"mapped: another event", viaMapped, bodies{mappedEvent("user.created", "$THEN")}, 204, noEffect},
		{"mapped: a ban repeated after its unban", viaMapped, bodies{suspend("$THEN"), restore("$LATER"), suspend("$THEN")}, 204, noEffect},
		{"mapped: an undated ban repeated after its unban", viaMapped, bodies{suspend(""), restore("$TOMORROW"), suspend("")}, 204, noEffect},
		{"mapped: an unban that overtakes its ban", viaMapped, bodies{restore("$LATER"), suspend("$THEN")}, 204, noEffect},
		{"mapped: a late unban", viaMapped, bodies{suspend("$THEN"), restore("$EARLIER")}, 204, bansUser},
		{"mapped: a ban in the second of an unban", viaMapped, bodies{restore("$THEN"), suspend("$THEN"), restore("$THEN")}, 204, bansUser},

		{"supabase: sign-in", viaSupabase, bodies{supabaseUpdate(free, `"updated_at":"$THEN","last_sign_in_at":"$THEN"`)}, 204, noEffect},
		{"supabase: password", viaSupabase, bodies{supabaseUpdate(free, `"updated_at":"$THEN","encrypted_password":"new"`)}, 204, cutsOff},
		{"supabase: email, by hand", viaSupabase, bodies{supabaseUpdate(free, `"email":"new@example.com"`)}, 204, cutsOffNow},
		{"supabase: an invitation is accepted", viaSupabase, bodies{supabaseUpdate(`"invited_at":"$EARLIER","last_sign_in_at":null`, `"encrypted_password":"new"`)}, 204, noEffect},
		{"supabase: an invited user's later password", viaSupabase, bodies{supabaseUpdate(`"invited_at":"$EARLIER","last_sign_in_at":"$EARLIER"`, `"updated_at":"$THEN","encrypted_password":"new"`)}, 204, cutsOff},
		{"supabase: an anonymous user adds an address and a password", viaSupabase, bodies{supabaseUpdate(`"email":null,"encrypted_password":""`, free)}, 204, noEffect},
		{"supabase: unban", viaSupabase, bodies{supabaseUpdate(free, banned), supabaseUpdate(banned, free)}, 204, noEffect},
		{"supabase: a second ban by hand", viaSupabase, bodies{supabaseUpdate(free, banned), supabaseUpdate(banned, free), supabaseUpdate(free, banned)}, 204, bansUser},
		{"supabase: a ban without end", viaSupabase, bodies{supabaseUpdate(free, `"banned_until":"infinity"`)}, 204, bansUser},
		{"supabase: a ban moved into the past", viaSupabase, bodies{supabaseUpdate(free, banned), supabaseUpdate(banned, `"banned_until":"$THEN"`)}, 204, noEffect},
		{"supabase: soft delete", viaSupabase, bodies{supabaseUpdate(free, `"deleted_at":"$THEN"`)}, 204, bansUser},
		{"supabase: delete", viaSupabase, bodies{`{"type":"DELETE","table":"users","record":null,"old_record":{"id":"$USER"}}`}, 204, bansUser},
		{"supabase: sign-out", viaSupabase, bodies{`{"type":"DELETE","table":"sessions","record":null,"old_record":{"id":"$SID","user_id":"$USER"}}`}, 204, endsSession},
		{"supabase: user.updated", viaSupabase, bodies{`{"type":"user.updated","old_record":{"id":"$USER","email":"a"},"record":{"id":"$USER","email":"b","updated_at":"$THEN"}}`}, 204, cutsOff},
		{"supabase: user.deleted, signed", standardTo("supabase", "Webhook"), bodies{`{"event":"user.deleted","user":{"id":"$USER"}}`}, 204, bansUser},

		{"logto: reset", viaLogto, bodies{`{"event":"PostResetPassword","createdAt":"$THEN","userId":"$USER"}`}, 204, cutsOff},
		{"logto: password", viaLogto, bodies{`{"event":"User.Data.Updated","createdAt":"$THEN","matchedRoute":"/users/:userId/password","data":{"id":"$USER"}}`}, 204, cutsOff},
		{"logto: profile", viaLogto, bodies{`{"event":"User.Data.Updated","createdAt":"$THEN","matchedRoute":"/users/:userId","data":{"id":"$USER"}}`}, 204, noEffect},
		{"logto: the console's test payload", viaLogto, bodies{`{"event":"User.Deleted","createdAt":"$THEN","params":{"id":"$USER"},"data":{"result":"success"}}`}, 204, noEffect},
		{"logto: delete", viaLogto, bodies{`{"event":"User.Deleted","createdAt":"$THEN","params":{"userId":"$USER"},"data":null}`}, 204, bansUser},
		{"logto: suspension", viaLogto, bodies{logtoSuspension(true, "$THEN")}, 204, bansUser},
		{"logto: its end", viaLogto, bodies{logtoSuspension(true, "$THEN"), logtoSuspension(false, "$LATER")}, 204, noEffect},

		{"clerk: session", viaClerk, bodies{`{"type":"session.removed","timestamp":$MILLIS,"data":{"id":"$SID","user_id":"$USER"}}`}, 204, endsSession},
		{"clerk: delete, then a late update", viaClerk, bodies{`{"type":"user.deleted","timestamp":$SECONDS,"data":{"id":"$USER","deleted":true}}`, clerkUser("$EARLIER", `"banned":false`)}, 204, bansUser},
		{"clerk: ban", viaClerk, bodies{clerkUser("$THEN", `"banned":true`)}, 204, bansUser},
		{"clerk: unban", viaClerk, bodies{clerkUser("$THEN", `"banned":true`), clerkUser("$LATER", `"banned":false`)}, 204, noEffect},
		{"clerk: password", viaClerk, bodies{clerkUser("", `"created_at":1700000000000,"password_last_updated_at":$MILLIS`)}, 204, cutsOff},
		{"clerk: first password", viaClerk, bodies{clerkUser("", `"created_at":$MILLIS,"password_last_updated_at":$MILLIS`)}, 204, noEffect},
	} {
		sent := time.Now()
		user, fill := aboutSomeone()
		for _, body := range c.bodies {
			if got := c.via(s, fill(body)); got.Status != c.status || got.Body != "" || got.Header.Get("Cache-Control") != "no-store" {
				t.Errorf("%s: got %+v", c.name, got)
			}
		}
		if got := effectOn(s, user, sent); got != c.want {
			t.Errorf("%s: got %v, want %v", c.name, got, c.want)
		}
	}
	for _, private := range []string{passwordHash, "who-", senderSecret, lab.HookSecret} {
		if strings.Contains(s.Log(), private) {
			t.Errorf("the log holds %q", private)
		}
	}
}

func TestTheTokenThatConfirmsANewAddressAtSupabaseWorks(t *testing.T) {
	t.Parallel()
	s, now := startHooks(t), time.Now()
	user, fill := aboutSomeone()
	viaSupabase(s, fill(supabaseUpdate(`"email_change":"new@example.com"`, `"email":"new@example.com","updated_at":"`+now.Format(time.RFC3339Nano)+`"`)))
	s.Expect(lab.Mint(claims{"sub": user, "iat": now.Unix() - 1}), "user_revoked")
	s.Expect(lab.Mint(claims{"sub": user, "iat": now.Unix()}), "allow")
}

func TestOktasUniversalLogoutByAddress(t *testing.T) {
	t.Parallel()
	s := local.Start(t, append(lab.WithSources(`{name: global, type: global_token_revocation, secret: "`+senderSecret+`"}`), "claims: {user: sub, token: jti, session: sid, version: token_version, issued_at: iat}", "preset: okta")...)
	s.Hook("global", `{"subject":{"format":"email","email":"alice@example.com"}}`, "Authorization: Bearer "+senderSecret)
	s.Expect(lab.Mint(claims{"sub": "alice@example.com", "uid": "00u1"}), "claim_revoked")
	s.Expect(lab.Mint(claims{"sub": "bob@example.com", "uid": "00u2"}), "allow")
}

func TestBadDeliveriesChangeNothing(t *testing.T) {
	t.Parallel()
	s := startHooks(t)
	const logout, global, ban = `{"sub":"$USER"}`, `{"sub_id":` + issSub + `}`, `{"kind":"ban","value":"$USER"}`
	disabled, deleted := signal("$RISC/account-disabled", ""), supabaseUpdate(`"a":1`, `"deleted_at":"$THEN"`)
	strangerEd25519 := ed25519.NewKeyFromSeed(lab.Secrets["old"][:32])
	for _, c := range []struct {
		via        sender
		body, want string
	}{
		{backChannelTo("idp", "stranger"), logout, `400 {"error":"invalid_request","error_description":"the token's signature`},
		{viaBackChannel, `{"sub":"$USER","iss":"https://other.example.com"}`, "400 .* iss"},
		{viaBackChannel, `{"sub":"$USER","aud":"api"}`, "400 .* aud"},
		{viaBackChannel, `{"sub":"$USER","exp":$SECONDS}`, "400 .* expired"},
		{viaBackChannel, `{"sub":"$USER","iat":4000000000}`, "400 .* future"},
		{viaBackChannel, `{"sub":"$USER","jti":null}`, "400 .* jti"},
		{viaBackChannel, `{"sub":"$USER","events":null}`, "400 .* no logout event"},
		{viaBackChannel, `{"sub":"$USER","nonce":"n"}`, "400 .* nonce"},
		{viaBackChannel, `{}`, "400 .* sub or sid"},
		{withHeader("idp", "X: y"), "logout_token=" + lab.TokenSpec{Alg: "none", Claims: claims{"aud": "web"}}.Sign(), "400 .* signature"},

		{signalsWith("second", senderSecret), disabled, `400 .*"err":"invalid_key"`},
		{signalsWith("first", "wrong"), disabled, `400 .*"err":"authentication_failed"`},
		{viaSignals, `{"iss":"$ISS",` + disabled[1:], `400 .*"err":"invalid_issuer"`},
		{viaSignals, `{"aud":"api",` + disabled[1:], `400 .*"err":"invalid_audience"`},
		{viaSignals, strings.Replace(disabled, "$ISS", "https://other.example.com", 1), "400 .* cannot be matched"},
		{viaSignals, `{"sub_id":{"format":"jwt_id","iss":"other","jti":"$JTI"},"events":{"$CAEP/session-revoked":{}}}`, "400 .* cannot be matched"},

		{withHeader("global", "Authorization: Bearer wrong"), global, "401"},
		{globalWith("JWT", "{}"), global, "401 .* typ"},
		{globalWith("global-token-revocation+jwt", `{"exp":null}`), global, "401 .* exp"},
		{globalWith("global-token-revocation+jwt", `{"jti":"once"}`), `{"sub_id":{"format":"other"}}`, "400 .* cannot be matched"},
		{globalWith("global-token-revocation+jwt", `{"jti":"once"}`), global, "401 .* another subject"},

		{withHeader("plain", "Authorization: "+lab.HookSecret), ban, "401"},
		{withHeader("auth0", "Authorization: Bearer wrong"), `{"type":"user.deleted","data":{"object":{"user_id":"$USER"}}}`, "401 .* Authorization"},
		{ed25519With(strangerEd25519), ban, "401 .*no signature"},
		{viaPlain, `{"kind":"ban","value":"$USER","ends":"$TOMORROW"}`, "400 .* not that of a revocation"},
		{viaPlain, `{"kind":"ban","value":"$USER","issuer":"other"}`, "400 .* only for the issuer shop"},
		{viaPlain, `{"kind":"user","value":"$USER","before":"$TOMORROW"}`, "400 .* future"},
		{viaMapped, `{"event":"user.reset"}`, "400 .* needs a value"},
		{withHeader("supabase", "Authorization: Bearer wrong"), deleted, "401 .* Authorization"},
		{viaSupabase, deleted[:len(deleted)-1], "400 .* not a JSON object"},
		{viaSupabase, deleted + strings.Repeat(" ", 256<<10), "413"},
		{logtoWith("wrong"), `{"event":"User.Deleted","data":{"id":"$USER"}}`, "401"},
		{withHeader("clerk", "Svix-Signature: v1,"), `{"type":"user.deleted","data":{"id":"$USER"}}`, "401"},
		{standardTo("unknown", "Webhook"), ban, "404"},
	} {
		_, fill := aboutSomeone()
		got := c.via(s, fill(c.body))
		if !regexp.MustCompile("^" + c.want).MatchString(fmt.Sprint(got.Status, " ", got.Body)) {
			t.Errorf("%.200s: got %d %s, want %s", c.body, got.Status, got.Body, c.want)
		}
	}
	if n := s.Status().Records; n > 0 {
		t.Errorf("there are %d records: %+v", n, s.Records())
	}
	if told := s.Log() + lab.Send("GET", s.API.Server+"/v1/sources", lab.AdminKey, "").Body; strings.Contains(told, passwordHash) || strings.Contains(told, "who-") {
		t.Errorf("a body was quoted:\n%s", told)
	}
}

func TestWhatADeliveryLeavesBehind(t *testing.T) {
	t.Parallel()
	s := startHooks(t)
	deliver := func(t *testing.T, via sender, body string) {
		t.Helper()
		if got := via(s, body); got.Status != 204 {
			t.Fatalf("got %+v", got)
		}
	}
	userNamed := func(id string) (user service.User) {
		lab.Check(t, s.Call("GET", "/v1/users/"+id, nil, &user))
		return user
	}

	t.Run("a repeat moves no cut-off, and undoes no lift", func(t *testing.T) {
		for _, c := range []struct {
			via  sender
			body string
		}{
			{viaMapped, mappedEvent("user.reset", "")},
			{viaMapped, mappedEvent("user.reset", "$TOMORROW")},
			{viaSupabase, supabaseUpdate(`"a":1`, `"email":"new@example.com"`)},
		} {
			user, fill := aboutSomeone()
			deliver(t, c.via, fill(c.body))
			first := userNamed(user)
			if first.RevokedBefore.IsZero() || first.RevokedBefore.After(time.Now()) {
				t.Fatalf("%s: got %+v", c.body, first)
			}
			lab.Await(t, "the clock moves", func() bool { return time.Since(first.RevokedBefore) > 2*time.Millisecond })
			deliver(t, c.via, fill(c.body))
			if again := userNamed(user); !again.RevokedBefore.Equal(first.RevokedBefore) {
				t.Errorf("%s: %v became %v", c.body, first.RevokedBefore, again.RevokedBefore)
			}
			s.Lift(first.Revocations[0].ID)
			deliver(t, c.via, fill(c.body))
			if after := userNamed(user); len(after.Revocations) > 0 {
				t.Errorf("%s: got %+v", c.body, after)
			}
		}
	})

	t.Run("an unban ends only its own source's ban", func(t *testing.T) {
		user, fill := aboutSomeone()
		byHand := s.Revoke(service.Request{Kind: "ban", Value: service.Text(user)})
		deliver(t, viaClerk, fill(`{"type":"user.deleted","data":{"id":"$USER"}}`))
		deliver(t, viaMapped, fill(mappedEvent("user.suspended", "$THEN")))
		deliver(t, viaMapped, fill(mappedEvent("user.restored", "$LATER")))
		if left := userNamed(user).Revocations; len(left) != 2 || left[0].Actor != "ops" || left[1].Actor != "source:clerk" {
			t.Fatalf("got %+v", left)
		}
		s.Lift(byHand.ID)
		s.Expect(lab.Mint(claims{"sub": user}), "banned")

		var told []string
		for _, e := range s.Audit("user=" + user) {
			told = append(told, fmt.Sprint(e.Event, " ", e.Actor))
		}
		if want := []string{"lifted ops", "lifted source:mapped", "revoked source:mapped", "revoked source:clerk", "revoked ops"}; !slices.Equal(told, want) {
			t.Errorf("the trail is %q", told)
		}
	})

	t.Run("a source's records survive a move", func(t *testing.T) {
		banned, fill := aboutSomeone()
		deliver(t, viaMapped, fill(mappedEvent("user.suspended", "$THEN")))
		loggedOut, fill := aboutSomeone()
		viaBackChannel(s, fill(`{"sid":"$SID","sub":"$USER"}`))
		var page service.ExportPage
		lab.Check(t, s.Call("GET", "/v1/export", nil, &page))
		batch := service.ImportBatch{IssuerHistory: page.IssuerHistory}
		for _, r := range page.Records {
			batch.Entries = append(batch.Entries, service.ImportEntry{Record: r})
		}
		other := local.Start(t)
		lab.Check(t, other.Call("POST", "/v1/import", batch, new(any)))
		if ban, logout := effectOn(other, banned, time.Now()), effectOn(other, loggedOut, time.Now()); ban != bansUser || logout != endsSessionless {
			t.Errorf("got %v and %v", ban, logout)
		}
	})

	t.Run("health shows in the API and the metrics", func(t *testing.T) {
		shows := func(state string, metrics ...string) {
			t.Helper()
			if h := s.Source("logto"); !regexp.MustCompile("^" + state).MatchString(h.State + " " + h.LastError) {
				t.Errorf("want %s, got %+v", state, h)
			}
			page := strings.ReplaceAll(lab.Send("GET", s.API.Server+"/metrics", "", "").Body, `{source="logto",type="logto"}`, "")
			for _, metric := range metrics {
				if !strings.Contains(page, "\nrescind_source_"+metric) {
					t.Errorf("want %s in:\n%s", metric, page)
				}
			}
		}
		const body = `{"event":"User.Deleted","data":{"id":"gone"}}`
		shows("waiting", "up 1", "last_event_timestamp_seconds 0")
		logtoWith("wrong")(s, body)
		shows("failing the signature does not verify", "up 0", "errors_total 1", "changes_total 0")
		deliver(t, viaLogto, body)
		deliver(t, viaLogto, body)
		h := s.Source("logto")
		if h.Changes != 1 || h.Errors != 1 || h.LastEvent.Before(h.LastErrorAt) {
			t.Errorf("got %+v", h)
		}
		shows("ok", "up 1", "changes_total 1", fmt.Sprint("last_event_timestamp_seconds ", float64(h.LastEvent.Unix())))
	})
}

package source

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/when"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// readSupabase takes database webhooks on auth.users and auth.sessions. They are unsigned,
// so the secret comes in a header. Their rows hold password hashes.
func (s *source) readSupabase(d *delivery) ([]service.Fact, error) {
	body, err := s.supabaseObject(d)
	if err != nil {
		return nil, err
	}
	row := firstObject(body, "record", "data", "user")
	old, hasOld := body.Object("old_record")

	var facts []service.Fact
	var at string
	switch text(body, "type", "event") + " " + text(body, "table") {
	case "DELETE sessions":
		facts = endSession(text(old, "id"), "")
	case "DELETE users", "user.deleted users", "user.deleted ":
		facts = append(facts, fact(revocation.Ban, cmp.Or(text(old, "id"), text(row, "id")), "account_deletion"))
	case "UPDATE users", "user.updated users", "user.updated ":
		facts = supabaseChanges(old, row, hasOld)
		// An edit by hand leaves updated_at as it was.
		if text(row, "updated_at") != text(old, "updated_at") {
			at = text(row, "updated_at")
		}
	}
	facts, err = s.dated(d, cmp.Or(d.header("Id"), string(d.body)), at, facts)
	for i := range facts {
		// A second ban by hand has the very body of the first. Supabase never sends one twice.
		if facts[i].Kind == revocation.Ban && at == "" && d.header("Id") == "" {
			facts[i].At = time.Now()
		}
	}
	return facts, err
}

func (s *source) supabaseObject(d *delivery) (token.Claims, error) {
	switch {
	case s.hasSecret(d):
		return d.object()
	case d.header("Signature") != "":
		return s.signedObject(d)
	}
	return token.Claims{}, errWrongSecret
}

// supabaseChanges compares columns, because every sign-in updates the row too.
func supabaseChanges(old, row token.Claims, hasOld bool) []service.Fact {
	user := text(row, "id")
	differs := func(column string) bool { return text(old, column) != text(row, column) }
	if text(row, "deleted_at") != "" {
		return []service.Fact{fact(revocation.Ban, user, "account_deletion")}
	}
	var facts []service.Fact
	// A first password or address changes none, and nobody holds a token from before an invitation is accepted.
	invited := text(old, "invited_at") != "" && text(old, "last_sign_in_at") == ""
	replaced := func(column string) bool { return text(old, column) != "" && differs(column) && !invited }
	if replaced("encrypted_password") {
		facts = append(facts, fact(revocation.User, user, "password_change"))
	} else if replaced("email") {
		cutOff := fact(revocation.User, user, "email_change")
		// The link that confirms a new address also signs the user in, within the same second.
		if at, ok := timeOf(text(row, "updated_at"), withZone); ok && differs("updated_at") && text(old, "email_change") == text(row, "email") && at.Before(time.Now().Add(time.Second)) {
			cutOff.Before, cutOff.Refresh = service.Text(at.Truncate(time.Second).Add(-time.Millisecond).Format(time.RFC3339Nano)), true
		}
		facts = append(facts, cutOff)
	}
	if until := text(row, "banned_until"); until != "" && differs("banned_until") {
		ban := fact(revocation.Ban, user, "")
		if _, err := when.Exact(until); err == nil { // It may be "infinity".
			ban.Until = service.Text(until)
		}
		facts = append(facts, ban)
	} else if differs("banned_until") || (!hasOld && slices.Contains(row.Names(), "banned_until")) {
		facts = append(facts, unban(user))
	}
	return facts
}

func firstObject(body token.Claims, names ...string) token.Claims {
	for _, name := range names {
		if object, found := body.Object(name); found {
			return object
		}
	}
	return token.Claims{}
}

func (s *source) readLogto(d *delivery) ([]service.Fact, error) {
	if !slices.ContainsFunc(s.Secrets, func(secret string) bool {
		mac := hmac.New(sha256.New, []byte(secret))
		mac.Write(d.body)
		return equal(hex.EncodeToString(mac.Sum(nil)), d.Header.Get("Logto-Signature-Sha-256"))
	}) {
		return nil, unauthentic("unauthorized", "the signature does not verify")
	}
	body, err := d.object()
	if err != nil {
		return nil, err
	}
	user := text(body, "data.id", "params.userId", "userId", "user.id")
	var facts []service.Fact
	switch event := text(body, "event"); {
	case user == "" && text(body, "params.id") != "": // The console's test payload.
	case event == "User.Deleted":
		facts = append(facts, fact(revocation.Ban, user, "account_deletion"))
	case event == "User.SuspensionStatus.Updated" && text(body, "data.isSuspended") == "false":
		facts = append(facts, unban(user))
	case event == "User.SuspensionStatus.Updated":
		facts = append(facts, fact(revocation.Ban, user, ""))
	case event == "PostResetPassword", event == "User.Data.Updated" && strings.HasSuffix(text(body, "matchedRoute"), "/password"):
		facts = append(facts, fact(revocation.User, user, "password_change"))
	}
	return s.dated(d, string(d.body), text(body, "createdAt"), facts)
}

func (s *source) readClerk(d *delivery) ([]service.Fact, error) {
	body, err := s.signedObject(d)
	if err != nil {
		return nil, err
	}
	id := text(body, "data.id")
	var facts []service.Fact
	switch text(body, "type") {
	case "session.revoked", "session.ended", "session.removed":
		facts = endSession(id, "")
	case "user.deleted":
		facts = append(facts, fact(revocation.Ban, id, "account_deletion"))
	case "user.updated":
		user, _ := body.Object("data")
		facts = clerkState(user)
	}
	return s.dated(d, d.header("Id"), text(body, "timestamp"), facts)
}

// clerkState takes a user as they are now, because the event has no previous values.
func clerkState(user token.Claims) []service.Fact {
	var facts []service.Fact
	id := text(user, "id")
	switch text(user, "banned") {
	case "true":
		facts = append(facts, fact(revocation.Ban, id, ""))
	case "false":
		facts = append(facts, unban(id))
	}
	// The password that a user signs up with must not cut off their first token.
	created, _ := timeOf(text(user, "created_at"))
	if changed, ok := timeOf(text(user, "password_last_updated_at")); ok && changed.Sub(created) > time.Second {
		cutOff := fact(revocation.User, id, "password_change")
		cutOff.Before = service.Text(changed.Format(time.RFC3339Nano))
		facts = append(facts, cutOff)
	}
	return facts
}

package starter

import (
	"fmt"
	"slices"

	"github.com/rescind/rescind/shared/policy"
)

// What providers leave out of their access tokens, unless they are told otherwise.
var (
	withoutSession = []string{"auth0", "okta", "firebase", "logto", "simplejwt", "laravel"}
	withoutTokenID = []string{"auth0", "supabase", "firebase"}
)

// limits says what the issuer's tokens cannot support. Without a sample it goes by the preset.
func (d *draft) limits(issuer policy.Issuer) (limits []string) {
	note := func(claim string, usually bool, what, consequence string) {
		if (d.sample != nil && !d.has(claim)) || (d.sample == nil && usually) {
			limits = append(limits, fmt.Sprintf("No %s (%s): %s.", what, claim, consequence))
		}
	}
	names := issuer.Claims
	note(names.User, false, "user id", `"revoke user", "version" and "ban" match nothing until you set claims.user`)
	note(names.Session, slices.Contains(withoutSession, d.Preset), "session id", `"revoke session" matches nothing, and a logout cannot end tokens that are refreshed later`)
	note(names.Token, slices.Contains(withoutTokenID, d.Preset), "token id", `to revoke one token, give it whole to "revoke token -"`)
	if d.TokenLifetime == "" {
		note(names.IssuedAt, false, "issue time", `"revoke user" rejects the user's later logins too, until you set token_lifetime, as --token-lifetime does`)
	}
	note("exp", false, "expiry", "tokens last for ever, and so must their records")
	note(names.Version, d.Preset != "", "version", `"revoke version" would lock the user out; use "revoke user"`)
	return limits
}

// doubts names the settings that are guesses.
func (d *draft) doubts(issuer policy.Issuer) (doubts []string) {
	if d.TokenDays > 0 {
		doubts = append(doubts,
			fmt.Sprintf("max_token_lifetime is %dd. It must cover your longest token, JWT refresh tokens included.", d.TokenDays),
			"max_session_lifetime is 365d. It must cover the longest that the issuer refreshes a session.")
	}
	if d.Source != nil && d.Source.isGiven() {
		doubts = append(doubts, "The source's query is a guess. Its user_id must be the id in your tokens. Add any column for a role, and one named banned.")
	}
	doubts = append(doubts, "token_from must name every header, cookie and parameter that the application takes a token from. Rescind does not see a revoked token in any other.")
	if d.TokenLifetime != "" {
		doubts = append(doubts, "token_lifetime must be exactly the application's. Too short lets old tokens escape a cut-off, and too long rejects new logins.")
	}
	if i := slices.IndexFunc(issuer.Audiences, isCommonAudience); i >= 0 {
		doubts = append(doubts, fmt.Sprintf("The issuer gives the audience %q to the tokens of other services too. If you can, have it give yours one of its own.", issuer.Audiences[i]))
	}
	if d.sample == nil {
		doubts = append(doubts, `The claims' names are the usual ones. "rescind init -" reads them from a token, and says what is missing.`)
	}
	return doubts
}

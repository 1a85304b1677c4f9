package service

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// explained puts a rehearsal into words. It decides nothing.
type explained struct {
	*check.Rehearsal
	policy   *policy.Policy
	now      time.Time
	parsed   *token.Unverified
	parseErr error
	// skippedKeys are those of all issuers, each with its cause.
	skippedKeys []string
	// lacksPolicy is set if the host is that of a team with none in force.
	lacksPolicy bool
}

// stages are in the order of the check, each with the reasons that it can give.
var stages = []struct {
	name    string
	reasons []check.Reason
	detail  func(c *explained, failed bool) string
}{
	{"route", []check.Reason{check.BadPath, check.BadHost}, (*explained).aboutRoute},
	{"token", []check.Reason{check.Missing, check.AmbiguousToken, check.Malformed, check.TokenTooLarge}, (*explained).aboutToken},
	{"issuer", []check.Reason{check.WrongIssuer}, (*explained).aboutIssuer},
	{"signature", []check.Reason{check.BadSignature, check.KeysUnavailable, check.SigningKeyRevoked}, (*explained).aboutSignature},
	{"claims", []check.Reason{check.WrongType, check.WrongAudience, check.WrongClaims}, (*explained).aboutClaims},
	{"times", []check.Reason{check.Expired, check.NotYetValid, check.TooOld, check.MissingIssuedAt, check.SessionExpired}, (*explained).aboutTimes},
	{"revocation", []check.Reason{
		check.TokenRevoked, check.SessionRevoked, check.UserRevoked, check.OldVersion, check.Banned, check.ClaimRevoked, check.IssuerRevoked,
	}, (*explained).aboutRecords},
	{"renewal", []check.Reason{check.RefreshRequired}, whenFailed("It is older than sessions.renewal_timeout, or has no iat. The client must refresh it.")},
	{"scopes", []check.Reason{check.InsufficientScope}, (*explained).aboutScopes},
	{"step-up", []check.Reason{check.StepUpRequired}, whenFailed("The route needs a recent strong login, and auth_time, amr and acr show none.")},
	{"freshness", []check.Reason{check.Stale, check.NotReady}, whenFailed("This server has lost its store for longer than stale.after.")},
}

func whenFailed(detail string) func(*explained, bool) string {
	return func(_ *explained, failed bool) string {
		if failed {
			return detail
		}
		return ""
	}
}

func (c *explained) steps() []Step {
	var steps []Step
	over := false
	for _, stage := range stages {
		step := Step{Step: stage.name, Result: "skip"}
		unasked := (stage.name == "step-up" && (c.Rule == nil || !c.Rule.StepUp)) || (stage.name == "scopes" && (c.Rule == nil || len(c.Rule.Scopes) == 0)) ||
			(stage.name == "renewal" && (c.policy.Sessions == nil || c.policy.Sessions.RenewalTimeout == 0))
		if failed := slices.Contains(stage.reasons, c.Verdict.Reason) || c.lacksPolicy; !over && !unasked {
			if step.Result, step.Detail = "pass", stage.detail(c, failed); failed {
				step.Result = "fail"
			}
			anonymous := c.Verdict.Reason == "" && c.Verdict.Issuer == "" && (stage.name != "route" || c.Rule.Auth != policy.AuthRevokedOnly)
			over = failed || anonymous
		}
		steps = append(steps, step)
	}
	return steps
}

func (c *explained) route() string {
	if c.Rule == nil {
		return "none"
	}
	route := c.Rule.Route
	for i := range c.policy.Routes {
		if &c.policy.Routes[i] == route && route.Path != "" {
			return fmt.Sprintf("routes[%d]: path %s", i, route.Path)
		} else if &c.policy.Routes[i] == route {
			return fmt.Sprintf("routes[%d]: prefix %s", i, route.Prefix)
		}
	}
	return "the default"
}

func (c *explained) aboutRoute(failed bool) string {
	switch {
	case c.lacksPolicy:
		return `The host's team has no good file. "rescind status" gives the problems.`
	case c.Verdict.Reason == check.BadHost:
		return "The host is not a plain name with a port, so gateways could differ on whose it is."
	case failed:
		return "The path has a dot segment, a control character or a broken escape, or resembles a route that takes other tokens."
	}
	detail := fmt.Sprintf("%s, with auth: %s.", c.route(), c.Rule.Auth)
	if c.Team != "" {
		detail += " The host is that of the team " + c.Team + "."
	}
	if c.Rule.Ambiguous {
		detail += " Servers could read the path in different ways, so it must meet the demands of each reading."
	}
	if then := c.Rule.OnSuccess; then != nil && then.Read != nil {
		detail += fmt.Sprintf(" If the application answers with success, the source %s is read.", strings.Join(then.Read, " and "))
	}
	if then := c.Rule.OnSuccess; then != nil && then.Revoke != "" {
		detail += fmt.Sprintf(" If the application answers with success, a revocation of kind %s follows.", then.Revoke)
	}
	switch action := c.Rule.Route.Action; action {
	case "":
	case policy.ActionLogout:
		detail += " A logout answers alike whatever the token; the steps say whether it is a good one."
	default:
		detail += fmt.Sprintf(" Its action, %s, is not carried out here.", action)
	}
	return detail
}

func (c *explained) aboutToken(bool) string {
	switch c.Verdict.Reason {
	case check.Missing:
		return "None is in the places that token_from names."
	case check.AmbiguousToken:
		return "A token header is there twice, or there are more than 8 tokens."
	case check.Malformed, check.TokenTooLarge:
		if c.parseErr != nil {
			return "It cannot be read: " + c.parseErr.Error() + "."
		}
		return "An id in it is an array or an object, or a time is not a number."
	}
	if c.Verdict.Allow && c.Verdict.Issuer == "" && c.Rule.Auth == policy.AuthRevokedOnly {
		return "None is revoked, and none passes. The application gets no identity, and decides for itself."
	}
	return fmt.Sprintf("Found %d.", c.Tokens)
}

// claim quotes one of the token's, or says that there is none.
func (c *explained) claim(name string) string {
	if c.parsed == nil || len(c.parsed.Claims.List(name)) == 0 {
		return "no " + name
	}
	return fmt.Sprintf("%s %.200q", name, c.parsed.Claims.List(name))
}

func (c *explained) issuer() *policy.Issuer {
	if c.Identity != nil {
		if issuer := c.policy.Issuer(c.Identity.Issuer); issuer != nil {
			return issuer
		}
	}
	return &policy.Issuer{}
}

func (c *explained) aboutIssuer(failed bool) string {
	switch {
	case failed && c.Identity != nil:
		return fmt.Sprintf("The route does not accept tokens of %s.", c.Identity.Issuer)
	case failed:
		var expected []string
		for _, issuer := range c.policy.Issuers {
			expected = append(expected, issuer.IDs()...)
			if len(issuer.Selects) > 0 && c.parsed != nil && (issuer.ID == "" || slices.Contains(issuer.IDs(), c.parsed.Issuer)) {
				return fmt.Sprintf("It has %s. Issuers that share a key are told apart by require_claims, and it must fit exactly one of them.", c.claim(issuer.Selects[0].Claim))
			}
		}
		return fmt.Sprintf("It has %s, and the policy expects exactly one of %q.", c.claim("iss"), expected)
	}
	return "It has " + c.claim("iss") + "."
}

func (c *explained) aboutSignature(failed bool) string {
	switch {
	case c.Verdict.Reason == check.KeysUnavailable:
		return "The issuer's keys have not been fetched yet. The server's status says why."
	case c.Verdict.Reason == check.SigningKeyRevoked:
		return `The key that verifies it has been revoked. "rescind list --kind signing-key" shows the record.`
	case c.issuer().Unverified:
		return "The issuer has verify: upstream, so it is not checked."
	case c.parsed == nil:
		return ""
	case failed:
		detail := fmt.Sprintf("None of the issuer's keys verifies it, with alg %.40q and kid %.200q.", c.parsed.Algorithm, c.parsed.KeyID)
		for _, cause := range c.skippedKeys {
			if c.parsed.KeyID == "" || strings.Contains(cause, fmt.Sprintf("kid %.100q", c.parsed.KeyID)) {
				detail += " This one was skipped: " + cause + "."
			}
		}
		return detail
	}
	return fmt.Sprintf("It verifies, with alg %s.", c.parsed.Algorithm)
}

func (c *explained) aboutClaims(bool) string {
	route, issuer := c.Rule.Route, c.issuer()
	switch c.Verdict.Reason {
	case check.WrongType:
		return "It is a logout or security-event token, and grants nothing."
	case check.WrongAudience:
		return fmt.Sprintf("It has %s, and needs one of %q.", c.claim(cmp.Or(issuer.AudienceClaim, "aud")), firstFilled(route.Audiences, issuer.Audiences))
	case check.WrongClaims:
		var needs []string
		if issuer.NeedsUser && c.Identity.User == "" {
			return "It has " + c.claim(issuer.Claims.User) + ", as a lightweight token has, so no ban or cut-off could reach it."
		}
		for _, refused := range issuer.Refuse {
			needs = append(needs, fmt.Sprintf("It has %s, and must have none of %q.", c.claim(refused.Claim), refused.Values))
		}
		for _, required := range route.Requirements(issuer) {
			needs = append(needs, fmt.Sprintf("It has %s, and needs one of %q.", c.claim(required.Claim), required.Values))
		}
		return strings.Join(needs, " ")
	}
	return ""
}

func (c *explained) aboutScopes(bool) string {
	return fmt.Sprintf("It has %s and %s, and needs all of %q.", c.claim("scope"), c.claim("scp"), c.Rule.Scopes)
}

func firstFilled[T any](a, b []T) []T {
	if len(a) > 0 {
		return a
	}
	return b
}

func (c *explained) aboutTimes(bool) string {
	if c.Identity == nil {
		return ""
	}
	show := func(millis int64) string {
		if timeOf(millis).IsZero() {
			return "not given"
		}
		return timeOf(millis).Format(time.RFC3339)
	}
	limits := c.issuer().LimitsFor(c.Identity.IssuedAt)
	detail := fmt.Sprintf("Issued: %s. Expires: %s. Now: %s, with %s of leeway.", show(c.Identity.IssuedAt), show(c.Identity.Expires), show(c.now.UnixMilli()), limits.Leeway)
	switch c.Verdict.Reason {
	case check.TooOld:
		detail += fmt.Sprintf(" The max_token_lifetime for it is %s.", limits.TokenLifetime)
	case check.MissingIssuedAt:
		detail += " A cut-off or max_token_lifetime applies, and needs the issue time."
	case check.SessionExpired:
		detail += fmt.Sprintf(" The login, at %s, is older than sessions.absolute_timeout.", show(c.Identity.LoggedIn))
	case check.NotYetValid:
		detail += " It has " + c.claim("nbf") + "."
		if c.issuer().Lifetimes != nil && c.Identity.IssuedAt > c.now.UnixMilli() {
			detail += " If its issue time is counted back from exp, token_lifetime is too short."
		}
	}
	return detail
}

func (c *explained) aboutRecords(failed bool) string {
	switch {
	case c.Verdict.Reason == check.OldVersion:
		return fmt.Sprintf("It has %s, which is below the user's lowest valid version.", c.claim(c.issuer().Claims.Version))
	case failed:
		return "A record rejects it."
	}
	return "No record rejects it."
}

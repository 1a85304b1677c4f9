package check

import (
	"net/http"
	"strings"

	"github.com/rescind/rescind/shared/policy"
)

// Guard has already found that a request is ordinary, and which credentials it has. If they are one bearer
// token, all that the whole check would add is to judge that. So a new token is spared the way there.

const bearerPrefix = "Bearer "

// takesBearers reports whether a token in the carriers' header is all that a verdict depends on.
func takesBearers(p *policy.Policy, c *carriers) bool {
	return c.headerIsPlain && p.Sessions == nil && p.Mode != policy.Shadow
}

var ordinaryRule = &policy.Rule{Route: &policy.Route{}, Ordinary: true}

// judgeBearer returns nil if the request has been answered.
func judgeBearer(c *Checker, s *state, key string, now int64, w http.ResponseWriter, r *http.Request, otherwise http.Handler) *verified {
	raw := strings.TrimPrefix(key, bearerPrefix)
	if raw != key && s.takesBearers {
		t, reason := judgeToken(c, s, ordinaryRule, raw, now)
		if reason == "" {
			noteUse(c.findings, t, now)
			remember(s.tokens, key, t, t.ordinaryUntil)
			return t
		}
		if turnAway(c, s, t, reason, w, RequestOf(r)) {
			return nil
		}
	}
	otherwise.ServeHTTP(w, r)
	return nil
}

// inconclusive are the reasons for a key that is more than a bare token, and for a token that must wait.
var inconclusive = map[Reason]bool{Malformed: true, AmbiguousToken: true, TokenTooLarge: true, mustWait: true}

// turnAway answers a request whose token has not passed, so that its signature is not checked twice. It reports
// false if the whole check must decide.
func turnAway(c *Checker, s *state, t *verified, reason Reason, w http.ResponseWriter, r *Request) bool {
	rule := policy.RuleFor(s.rules.router, r.Method, r.Host, r.Path)
	if inconclusive[reason] || rule.Auth == policy.AuthRevokedOnly {
		return false
	}
	denial := forClient(rejected(t, reason), s.rules.policy, rule, r)
	countOther(c.tally, r, denial)
	denial.Reply().Send(w)
	return true
}

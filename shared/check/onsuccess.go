package check

import (
	"io"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/internal/field"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// These deal with a request on a route with on_success, up to when it is passed on. Await deals with its reply.

// watch completes the admission of such a request. It takes the reason why the body could not be read, if any.
func (e *evaluation) watch(rule *policy.Rule, r *Request, admitted *Verdict, unread Reason) *Verdict {
	then, call := rule.OnSuccess, newCall(r, nil)
	call.LogoutToken = ""
	unverified := false
	for _, each := range admitted.tokens {
		if unverified = unverified || each.entry.Token.Issuer.Unverified; !slices.Contains(call.Tokens, each.raw) {
			call.Tokens = append(call.Tokens, each.raw)
		}
	}
	switch {
	case call.Tokens == nil && ((then.RevokesCaller() && then.Read == nil) || isPreflight(e.rules.policy, r)):
		return admitted
	case !r.SeesReply || (!r.SeesBodies && (then.NeedsReplyBody() || grpcType(r.Header) != "")):
		return refusal(admitted, CannotSeeReply)
	case unverified && then.RevokesCaller() && len(call.Tokens) > 1:
		return refusal(admitted, AmbiguousToken) // The upstream's success would vouch for only one of them.
	}
	if then.KeepNewTokens {
		call.OldTokens = e.hashesOfSent(rule.Route, r)
	}
	if then.NeedsReplyBody() || grpcType(r.Header) != "" {
		admitted.Remove = append(admitted.Remove, "Accept-Encoding")
	}
	if r.BodyFollows && r.SeesBodies && then.NeedsRequestBody() {
		call.PassedOn = e.now
		call.NeedsBody = true
		admitted.Watch = call
		return admitted
	}
	return e.passOn(then, r, admitted, call, unread)
}

func refusal(admitted *Verdict, reason Reason) *Verdict {
	if len(admitted.tokens) == 0 {
		return rejection(reason)
	}
	return rejectionOf(admitted.tokens[0].entry, reason)
}

// passOn applies the route's if and user, and gives the verdict its Watch if they call for one.
func (e *evaluation) passOn(then *policy.OnSuccess, r *Request, admitted *Verdict, call *Call, unread Reason) *Verdict {
	// A gateway that only asks makes a body that it withholds look like none.
	if then.NeedsRequestBody() && (unread == BadCheck || (len(r.Body) == 0 && !r.SeesBodies)) {
		return refusal(admitted, BadCheck)
	}
	for _, condition := range then.If {
		if !holds(condition, r, unread) {
			return admitted
		}
	}
	if then.User != nil && then.User.Body != "" {
		if values := valuesOf(*then.User, r, unread); len(values) == 1 && values[0].Exact {
			call.User = values[0].Text
		}
	}

	// The caller's cut-off is of this moment, so that a token issued in the reply works. Most issuers round
	// iat down, so the request is held until the next second begins. That also tells new tokens from old ones.
	call.PassedOn = e.now
	if then.KeepNewTokens || (then.RevokesCaller() && then.Revoke == revocation.User) {
		next := time.UnixMilli(e.now).Truncate(time.Second).Add(time.Second)
		time.Sleep(time.Until(next))
		call.PassedOn = next.UnixMilli() - 1
	}
	if denial := e.checker.rejectionSince(admitted, call.PassedOn); denial != nil {
		return denial
	}
	// Without its tokens, this request is not cut off for the revocation that it makes.
	admitted.tokens = nil
	admitted.Watch = call
	return admitted
}

// holds is true in doubt.
func holds(condition policy.Condition, r *Request, unread Reason) bool {
	for _, named := range condition.Values {
		for _, value := range valuesOf(named, r, unread) {
			if value.Opaque || condition.Equals == nil {
				return true
			}
			for _, text := range condition.Equals {
				if strings.EqualFold(text, strings.TrimSpace(value.Text)) {
					return true
				}
			}
		}
	}
	return false
}

// valuesOf returns all that the upstream might take for a value of the request. Many merge the query with the body.
func valuesOf(named policy.Value, r *Request, unread Reason) []field.Value {
	if named.Segment != 0 {
		text := policy.Segment(r.Path, named.Segment)
		return []field.Value{{Text: text, Opaque: text == "" || strings.Contains(text, ".")}}
	}
	var values []field.Value
	switch {
	case unread != "" || (bodyType(r) == formType && strings.HasPrefix(strings.TrimSpace(string(r.Body)), "{")):
		return []field.Value{{Opaque: true}}
	case bodyType(r) == formType:
		values = field.InForm(string(r.Body), named.Body)
	case len(r.Body) > 0:
		values = field.InJSON(r.Body, named.Body)
	}
	for _, value := range field.InForm(r.Query, named.Body) {
		value.Exact = false
		values = append(values, value)
	}
	return values
}

// hashesOfSent covers every genuine token of a request, though its route may look at none.
func (e *evaluation) hashesOfSent(route *policy.Route, r *Request) []string {
	placed, _ := e.rules.findAll(route.Places, r)
	var hashes []string
	for _, raw := range sentTokens(e.rules, placed, r) {
		if t, _ := e.checker.genuine(r.Host, raw); t != nil {
			hashes = append(hashes, t.Hash())
		}
	}
	return hashes
}

// PassOn is for a gateway whose first filter has judged a request, and whose second one watches it. It takes the
// Watch, the request as the second filter sees it, and the body if the Watch needs that. It may wait.
// If its verdict admits the request, that has only the Watch to go on with, or none.
func (c *Checker) PassOn(watched *Call, r *Request, body io.Reader) *Verdict {
	rules := rulesAt(c.current.Load().(*state), watched.Host)
	rule := rules.ruleFor(watched.Method, watched.Host, watched.Path)
	if rule == nil || rule.OnSuccess == nil {
		return &Verdict{Allow: true}
	}
	then := rule.OnSuccess
	// Where the first filter is turned off, a client can write a Watch. Another route's success must not count for this one's.
	if (then.User != nil || then.KeepNewTokens) && (r.Method != watched.Method || r.Host != watched.Host || r.Path != watched.Path) {
		return c.Refuse(r, BadCheck)
	}
	if !watched.NeedsBody {
		return &Verdict{Allow: true, Watch: watched}
	}
	unread, call := readBody(r, body), *watched
	call.NeedsBody = false
	var verdict *Verdict
	c.evaluate(watched.Host, c.now().UnixMilli(), func(e *evaluation) {
		// A client can be slow with its body, so its tokens are judged again.
		verdict = &Verdict{Allow: true}
		for _, raw := range call.Tokens {
			entry, reason := e.judgeToken(raw, rule)
			if e.needsKeys() || (reason != "" && rule.Auth != policy.AuthRevokedOnly) {
				verdict = rejectionOf(entry, reason)
				return
			} else if entry != nil {
				verdict.tokens = append(verdict.tokens, credential{raw: raw, entry: entry})
			}
		}
		verdict = e.passOn(then, r, verdict, &call, unread)
	})
	if verdict.Allow || rule.Shadow {
		return &Verdict{Allow: true, Watch: verdict.Watch}
	}
	return forClient(verdict, rules.policy, rule, r)
}

package check

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// Response is what a shell has seen of the upstream's reply.
type Response struct {
	Status          int
	Header, Trailer http.Header
	// Body has the start of it, if NeedsBody has asked for that.
	Body []byte
}

// replyTimeout is how long the upstream may take before the outcome counts as unknown.
const replyTimeout = 30 * time.Second

// Awaited is a watched request that has been passed on. The shell must hold its reply until Conclude
// returns, and call Close in any case.
type Awaited struct {
	checker *Checker
	call    *Call
	origin  string
	timer   *time.Timer
	// settled is done once the outcome has been acted on, known or not.
	settled   *sync.Once
	concluded func()
}

// Await takes the Watch of a verdict, and the request's Origin header. It waits only if Hooks.Await does.
func (c *Checker) Await(watched *Call, origin string) *Awaited {
	a := &Awaited{checker: c, call: watched, origin: origin, settled: &sync.Once{}}
	if c.hooks.Await != nil {
		a.concluded = c.hooks.Await(watched)
	}
	a.timer = time.AfterFunc(replyTimeout, func() { a.giveUp(TooSlow) })
	return a
}

// onSuccess returns nil if the route has lost that since.
func (a *Awaited) onSuccess() *policy.OnSuccess {
	if rule := a.checker.current.Load().(*state).ruleFor(a.call.Method, a.call.Host, a.call.Path); rule != nil {
		return rule.OnSuccess
	}
	return nil
}

// NeedsBody takes the reply's status and headers. If it reports true, the shell must not call Conclude until
// it has the rest of the reply, or more than MaxBody bytes of it.
func (a *Awaited) NeedsBody(response *Response) bool {
	then := a.onSuccess()
	if then == nil || !then.Succeeded(response.Status) {
		return false
	}
	return then.NeedsReplyBody() || (grpcType(response.Header) != "" && grpcStatus(response) == "")
}

// Conclude revokes if the reply means success, and waits for the confirmation. It returns headers to add
// to the reply, or else one to send in its place.
func (a *Awaited) Conclude(response *Response) ([]Header, *Reply) {
	then := a.onSuccess()
	if then != nil && isUnknown(then, response) {
		a.giveUp(NoStatus)
		return nil, nil
	}
	a.settled.Do(func() {})
	if then == nil || !then.Succeeded(response.Status) || (grpcType(response.Header) != "" && grpcStatus(response) != "0") {
		return nil, nil
	}

	call := *a.call
	if then.User != nil && then.User.Reply != "" {
		fields, _ := token.DecodeClaims(response.Body) // Anything else than a JSON object names nobody.
		call.User, _ = fields.Text(then.User.Reply)
	}
	if then.KeepNewTokens {
		call.NewTokens = a.newTokens(response)
	}
	result, retried := a.checker.tell(then, &call)
	if result != nil {
		return caveats(result), nil
	} else if then.Revoke == "" {
		return caveats(&Result{Unconfirmed: true}), nil // The source's next poll finds the change.
	}
	return nil, a.notStored(response, retried)
}

// These are what a gateway answers when it has lost the upstream, or the client.
var (
	unknownStatuses     = []int{499, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}
	unknownGRPCStatuses = []string{"", "1", "4", "14"}
)

func isUnknown(then *policy.OnSuccess, response *Response) bool {
	if then.Succeeded(response.Status) && grpcType(response.Header) != "" {
		return slices.Contains(unknownGRPCStatuses, grpcStatus(response))
	}
	return slices.Contains(unknownStatuses, response.Status)
}

// Close ends the wait. Unless Conclude has been called, the outcome is unknown, and Close waits for a server to be told.
func (a *Awaited) Close() {
	a.timer.Stop()
	a.giveUp(Interrupted)
	if a.concluded != nil {
		a.concluded()
	}
}

func (a *Awaited) giveUp(cause string) {
	a.settled.Do(func() {
		call := *a.call
		// An earlier release would take PassedOn for a success.
		call.Unknown = &Unknown{PassedOn: call.PassedOn, Cause: cause}
		call.PassedOn = 0
		if then := a.onSuccess(); then != nil {
			a.checker.tell(then, &call)
		}
	})
}

// tell returns nil if no server has carried the call out. It then reports whether the gateway keeps trying.
func (c *Checker) tell(then *policy.OnSuccess, call *Call) (*Result, bool) {
	if result := c.hooks.Act(call); result != nil && result.Reason == "" {
		return result, false
	}
	retry := *call
	retry.NewTokens = nil // The client does not get them, or else they are too late.
	var tokens []*verify.Token
	for i := 0; i < len(call.Tokens) && then.RevokesCaller(); i++ {
		// Anyone can make an unverified token, and hang up.
		if t, _ := c.genuine(call.Host, call.Tokens[i]); t != nil && (call.Unknown == nil || !t.Issuer.Unverified) {
			tokens = append(tokens, t)
		}
	}
	key := ""
	switch {
	case tokens != nil:
	case then.Revoke == "" || call.Unknown != nil:
		key = "read " + rulesAt(c.current.Load().(*state), call.Host).team + " " + strings.Join(then.Read, " ") // Anyone can cause these, so one stands for all.
	case then.User != nil:
		// However often a user is named, that takes one place.
		key = strings.Join([]string{string(then.Revoke), then.Issuer, then.By, call.User, policy.Segment(call.Path, then.User.Segment)}, "\n")
	default:
		return nil, false
	}
	return nil, c.owe(key, retry, tokens, maxOwed)
}

func (a *Awaited) notStored(response *Response, retried bool) *Reply {
	message := "The application has carried out the request, but the logins that it should end have not been ended."
	if retried {
		message += " The gateway keeps trying."
	}
	body := map[string]any{"error": "unavailable", "reason": string(NotStored), "message": message, "upstream_status": response.Status}
	verdict := &Verdict{answer: JSONReply(http.StatusServiceUnavailable, body, nil), extra: corsHeaders(a.checker.Policy().CORS.Origins, a.origin)}
	if mediaType := grpcType(response.Header); mediaType != "" {
		verdict.answer = grpcReply(verdict.answer, mediaType)
	}
	reply := verdict.Reply()
	return &reply
}

// newTokens returns the genuine ones in a reply's body, headers and cookies that were not in the request.
func (a *Awaited) newTokens(response *Response) []string {
	texts := []string{string(response.Body[:earliest(int64(len(response.Body)), MaxBody)])}
	var cookies []string
	for name, values := range response.Header {
		texts = append(texts, values...)
		for i := 0; i < len(values) && name == "Set-Cookie"; i++ {
			cookies = append(cookies, strings.SplitN(values[i], ";", 2)[0])
		}
	}
	// A token in several cookies is put together as in the client's next request.
	rules := rulesAt(a.checker.current.Load().(*state), a.call.Host)
	found, _ := rules.findAll(rules.policy.Places, &Request{Header: http.Header{"Cookie": cookies}})
	for _, text := range texts {
		tokens, _ := token.Search(text)
		found = append(found, tokens...)
	}
	var tokens []string
	for _, raw := range found {
		if len(tokens) == find.MaxTokens {
			break
		}
		if t, _ := a.checker.genuine(a.call.Host, raw); t != nil && !slices.Contains(tokens, raw) && !slices.Contains(a.call.OldTokens, t.Hash()) {
			tokens = append(tokens, raw)
		}
	}
	return tokens
}

// Conclude is Await, Conclude and Close for a shell that sees only the upstream's status.
func (c *Checker) Conclude(watched *Call, status int, origin string) ([]Header, *Reply) {
	a := &Awaited{checker: c, call: watched, origin: origin, settled: &sync.Once{}}
	return a.Conclude(&Response{Status: status})
}

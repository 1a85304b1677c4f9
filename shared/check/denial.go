package check

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/rescind/rescind/shared/internal/escape"
	"github.com/rescind/rescind/shared/policy"
)

// Refuse returns a denial in the form that the request's client understands. It is for a shell
// that cannot do what a verdict asks.
func (c *Checker) Refuse(r *Request, reason Reason) *Verdict {
	rules := rulesAt(c.current.Load().(*state), r.Host)
	return forClient(rejection(reason), rules.policy, rules.ruleFor(r.Method, r.Host, r.Path), r)
}

// forClient gives a denial the form that its client understands. The rule may be nil.
func forClient(v *Verdict, p *policy.Policy, rule *policy.Rule, r *Request) *Verdict {
	header := r.Header
	v.extra = append(v.extra, corsHeaders(p.CORS.Origins, header.Get("Origin"))...)
	if v.answer != nil {
		return v
	}
	answer := usualReply(v.Reason, p, rule)
	if strings.HasPrefix(strings.ToLower(header.Get("Authorization")), "dpop ") {
		answer = underDPoP(answer)
	}
	own := p.ErrorBody
	if rule != nil && rule.Route.ErrorBody != nil {
		own = rule.Route.ErrorBody
	}
	if mediaType := grpcType(header); mediaType != "" {
		answer = grpcReply(answer, mediaType)
	} else if p.Login.URL != "" || own != nil {
		answer = operatorsReply(answer, v.Reason, &p.Login, own, r)
	}
	v.answer = answer
	return v
}

func usualReply(reason Reason, p *policy.Policy, rule *policy.Rule) *Reply {
	switch reason {
	case StepUpRequired:
		return stepUpReply(&p.StepUp)
	case InsufficientScope:
		return scopeReply(rule.Scopes)
	}
	return rejectionReply(reason)
}

// underDPoP challenges a client that sent a bound token under its own scheme, as RFC 9449 has it.
func underDPoP(usual *Reply) *Reply {
	reply := &Reply{Status: usual.Status, Body: usual.Body}
	for _, header := range usual.Headers {
		if strings.HasPrefix(header.Value, "Bearer ") {
			header.Value = "DPoP" + header.Value[len("Bearer"):]
		}
		reply.Headers = append(reply.Headers, header)
	}
	return reply
}

// operatorsReply sends a rejected page load to the login page, and gives other requests the operator's own body.
func operatorsReply(usual *Reply, reason Reason, login *policy.Login, own *policy.ErrorBody, r *Request) *Reply {
	if login.URL != "" && usual.Status == http.StatusUnauthorized && reason != StepUpRequired && isPageLoad(r) {
		if reply := loginReply(login, r); reply != nil {
			return reply
		}
	}
	if own == nil {
		return usual
	}
	// Both values are fixed words of Rescind's, which are text in any format.
	body := strings.NewReplacer("{reason}", string(reason), "{status}", strconv.Itoa(usual.Status)).Replace(own.Text)
	return &Reply{Status: usual.Status, Headers: withType(usual.Headers, own.ContentType), Body: body}
}

func withType(headers []Header, mediaType string) []Header {
	var kept []Header
	for _, header := range headers {
		if header.Name != "Content-Type" {
			kept = append(kept, header)
		}
	}
	return append(kept, Header{Name: "Content-Type", Value: mediaType})
}

func stepUpReply(stepUp *policy.StepUp) *Reply {
	const message = "Confirm who you are, with a one-time code or a second factor, and try again."
	if !stepUp.Challenge {
		body := map[string]any{"error": "step_up_required", "reason": string(StepUpRequired), "message": message, "requires_otp": true}
		return JSONReply(http.StatusForbidden, body, nil)
	}
	attributes := fmt.Sprintf(`error="insufficient_user_authentication", error_description="%s", max_age="%.0f"`, message, stepUp.MaxAge.Seconds())
	if len(stepUp.Levels) > 0 {
		attributes += `, acr_values="` + strings.Join(stepUp.Levels, " ") + `"`
	}
	body := map[string]any{"error": "insufficient_user_authentication", "reason": string(StepUpRequired), "message": message}
	return JSONReply(http.StatusUnauthorized, body, challenge(attributes))
}

func scopeReply(scopes []string) *Reply {
	body := map[string]any{"error": "insufficient_scope", "reason": string(InsufficientScope), "scope": strings.Join(scopes, " ")}
	return JSONReply(http.StatusForbidden, body, challenge(`error="insufficient_scope", scope="`+strings.Join(scopes, " ")+`"`))
}

// grpcCodes go by the HTTP status, as gRPC's own table does. Any other is 2, for unknown.
var grpcCodes = map[int]string{http.StatusBadRequest: "13", http.StatusUnauthorized: "16", http.StatusForbidden: "7", http.StatusServiceUnavailable: "14"}

// grpcReply has only headers, which gRPC and gRPC-Web both allow. The message is the usual body.
func grpcReply(usual *Reply, requested string) *Reply {
	mediaType := "application/grpc"
	if strings.HasPrefix(requested, "application/grpc-web-text") {
		mediaType = "application/grpc-web-text+proto"
	} else if strings.HasPrefix(requested, "application/grpc-web") {
		mediaType = "application/grpc-web+proto"
	}
	code := grpcCodes[usual.Status]
	if code == "" {
		code = "2"
	}
	headers := append(withType(usual.Headers, mediaType), Header{Name: "Grpc-Status", Value: code}, Header{Name: "Grpc-Message", Value: escape.Value(strings.TrimSpace(usual.Body))})
	return &Reply{Status: http.StatusOK, Headers: headers, Refusal: usual.Status}
}

package check

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/rescind/rescind/shared/policy"
)

// Refuse returns a denial in the form that the request's client understands. It is for a shell
// that cannot do what a verdict asks.
func (c *Checker) Refuse(r *Request, reason Reason) *Verdict {
	rules := c.current.Load().(*state).rules
	if rules == nil {
		return forClient(rejection(reason), &policy.Policy{}, nil, r)
	}
	return forClient(rejection(reason), rules.policy, rules.router.Match(r.Method, r.Host, r.Path), r)
}

// forClient gives a denial the form that its client understands. The rule may be nil.
func forClient(v *Verdict, p *policy.Policy, rule *policy.Rule, r *Request) *Verdict {
	v.extra = append(v.extra, corsHeaders(p.CORS.Origins, r.Header.Get("Origin"))...)
	if v.answer != nil {
		return v
	}
	switch v.Reason {
	case StepUpRequired:
		v.answer = stepUpReply(&p.StepUp)
	case InsufficientScope:
		v.answer = scopeReply(rule.Scopes)
	default:
		v.answer = rejectionReply(v.Reason)
	}
	// RFC 9449 has a client that sent a bound token challenged under its own scheme.
	if scheme, _, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "DPoP") {
		for i, header := range v.answer.Headers {
			if strings.HasPrefix(header.Value, "Bearer ") {
				v.answer.Headers[i].Value = "DPoP" + header.Value[len("Bearer"):]
			}
		}
	}

	own := p.ErrorBody
	if rule != nil && rule.Route.ErrorBody != nil {
		own = rule.Route.ErrorBody
	}
	if mediaType := strings.ToLower(r.Header.Get("Content-Type")); strings.HasPrefix(mediaType, "application/grpc") {
		v.answer = grpcReply(v.answer, mediaType)
	} else if login := loginFor(v, p, r); login != nil {
		v.answer = login
	} else if own != nil {
		// Both values are fixed words of Rescind's, which are text in any format.
		v.answer.Body = strings.NewReplacer("{reason}", string(v.Reason), "{status}", strconv.Itoa(v.answer.Status)).Replace(own.Text)
		v.answer.Headers = withType(v.answer.Headers, own.ContentType)
	}
	return v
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
	headers := append(withType(usual.Headers, mediaType), Header{Name: "Grpc-Status", Value: code}, Header{Name: "Grpc-Message", Value: escape(strings.TrimSpace(usual.Body), "%")})
	return &Reply{Status: http.StatusOK, Headers: headers, Refusal: usual.Status}
}

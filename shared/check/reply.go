package check

import (
	"encoding/json"
	"io"
	"net/http"
)

// Reply is a response that the gateway sends in place of the upstream's.
type Reply struct {
	Status  int      `json:"status"`
	Headers []Header `json:"headers,omitempty"`
	Body    string   `json:"body,omitempty"`
	// Refusal is set for a gRPC client, whose Status is always 200. A shell that cannot deny with that uses this.
	Refusal int `json:"-"`
}

// Reply returns what the client of a request that is not admitted sees.
func (v *Verdict) Reply() Reply {
	answer := v.answer
	if answer == nil {
		answer = rejectionReply(v.Reason)
	}
	headers := []Header{{Name: "Cache-Control", Value: "no-store"}}
	headers = append(headers, answer.Headers...)
	headers = append(headers, v.extra...)
	return Reply{Status: answer.Status, Headers: headers, Body: answer.Body, Refusal: answer.Refusal}
}

func rejectionReply(reason Reason) *Reply {
	status, code := http.StatusUnauthorized, "invalid_token"
	headers := challenge(`error="invalid_token", error_description="` + string(reason) + `"`)
	switch reason {
	case Missing:
		code = "unauthorized"
		headers = challenge(`realm="api"`)
	case BadPath, BadHost, AmbiguousToken, ForbiddenHeader, BadCheck, BadBody:
		status, code = http.StatusBadRequest, "invalid_request"
		headers = challenge(`error="invalid_request", error_description="` + string(reason) + `"`)
	case BodyTooLarge:
		status, code = http.StatusRequestEntityTooLarge, "invalid_request"
		headers = nil
	case CrossSite:
		status, code = http.StatusForbidden, "forbidden"
		headers = nil
	case CannotSeeReply:
		status, code = http.StatusInternalServerError, "misconfigured"
		headers = nil
	case NotReady, Stale, KeysUnavailable, NotStored:
		status, code = http.StatusServiceUnavailable, "unavailable"
		headers = []Header{{Name: "Retry-After", Value: "1"}}
	}
	body := map[string]any{"error": code, "reason": string(reason)}
	if remedy := Remedy(reason); remedy != "" {
		body["message"] = remedy
	}
	return JSONReply(status, body, headers)
}

// Remedy names the settings to mend, for a reason that is the gateway's own fault. It is "" for others.
func Remedy(reason Reason) string {
	switch reason {
	case BadCheck:
		return "The gateway is not set up for this route. One that reads the body needs with_request_body in Envoy, or forwardBody " +
			"in Traefik's ForwardAuth. Behind the HTTP check, one with an action must be routed to Rescind itself. " +
			"If the gateway's own auth, issuers, audiences or requireScopes is wrong, the command 'rescind gateways' says how."
	case CannotSeeReply:
		return "This route has on_success, and the gateway does not show Rescind the application's reply. " +
			"That needs the Traefik plugin, the Envoy module, or Envoy over gRPC with the ext_proc filter. " +
			"For gRPC calls, keep_new_tokens and a user in the reply, that filter must be today's example, with x-rescind-replies: ext_proc_bodies."
	}
	return ""
}

func challenge(attributes string) []Header {
	return []Header{{Name: "Www-Authenticate", Value: "Bearer " + attributes}}
}

// JSONReply returns a reply with a JSON body, which must be plain data.
func JSONReply(status int, body any, headers []Header) *Reply {
	encoded, _ := json.Marshal(body)
	headers = append(headers, Header{Name: "Content-Type", Value: "application/json"})
	return &Reply{Status: status, Headers: headers, Body: string(encoded) + "\n"}
}

// Send writes the reply as an HTTP response.
func (r Reply) Send(w http.ResponseWriter) {
	sent := w.Header()
	for _, header := range r.Headers {
		sent.Add(header.Name, header.Value)
	}
	w.WriteHeader(r.Status)
	_, _ = io.WriteString(w, r.Body) // A client that has gone needs no answer.
}

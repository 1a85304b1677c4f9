package check

import (
	"bytes"
	"encoding/json"
	"io"
	"mime"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/rescind/rescind/shared/policy"
)

// MaxBody is the longest body that is looked into, of a request or of a reply.
const MaxBody = 64 << 10

const formType = "application/x-www-form-urlencoded"

// bodyType returns the media type, or "" if an upstream might read the body as something
// other than the bytes that are there.
func bodyType(r *Request) string {
	mediaType, parameters, err := mime.ParseMediaType(strings.Join(r.Header["Content-Type"], ","))
	charset := strings.ToLower(parameters["charset"])
	if err != nil || (charset != "" && charset != "utf-8") || r.Header["Content-Encoding"] != nil {
		return ""
	}
	return mediaType
}

func isJSONType(mediaType string) bool {
	return mediaType == "application/json" || strings.HasSuffix(mediaType, "+json")
}

func needsBody(rule *policy.Rule, r *Request) bool {
	return mayHaveTokensInBody(rule.Route, r) || (rule.OnSuccess != nil && rule.OnSuccess.NeedsRequestBody())
}

// mayHaveTokensInBody is also true for a logout with a form or JSON, though its route names no field.
func mayHaveTokensInBody(route *policy.Route, r *Request) bool {
	return route.ReadsBody() || (route.Action == policy.ActionLogout && (bodyType(r) == formType || isJSONType(bodyType(r))))
}

// failsWithoutBody is true for such a logout only where Rescind answers itself, and the body could have been all there is.
func failsWithoutBody(route *policy.Route, r *Request, unread Reason) bool {
	return route.ReadsBody() || (mayHaveTokensInBody(route, r) && !route.Forward && (unread != BadBody || bodyType(r) == formType))
}

// mayLackItsBody is true for an empty body, unless the client has said that it is empty. Gateways make a body that they
// withhold look like none, and the upstream would still get it.
func mayLackItsBody(r *Request) bool {
	return len(r.Body) == 0 && strings.Join(r.Header["Content-Length"], ",") != "0"
}

// readBody fills r.Body with JSON or a form, or says why it cannot.
func readBody(r *Request, body io.Reader) Reason {
	if body == nil {
		return BadCheck
	}
	data, err := io.ReadAll(io.LimitReader(body, MaxBody+1))
	r.Body = data
	if len(data) > MaxBody {
		return BodyTooLarge
	}
	mediaType := bodyType(r)
	isJSON := isJSONType(mediaType) && json.Valid(data)
	if err != nil || !utf8.Valid(data) || bytes.IndexByte(data, 0) >= 0 || (len(data) > 0 && !isJSON && mediaType != formType) {
		return BadBody
	}
	return ""
}

// bodyFields returns the texts at the top of a form or a JSON object, as far as it can be read.
func bodyFields(r *Request) url.Values {
	fields := url.Values{}
	if len(r.Body) > MaxBody {
		return fields
	}
	if bodyType(r) == formType {
		fields, _ = url.ParseQuery(string(r.Body))
		return fields
	}
	var object map[string]any
	_ = json.Unmarshal(bytes.TrimPrefix(r.Body, []byte("\ufeff")), &object)
	for name, value := range object {
		if text, ok := value.(string); ok {
			fields.Add(name, text)
		}
	}
	return fields
}

package check

import (
	"net/http"
	"strings"

	"github.com/rescind/rescind/shared/internal/escape"
	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// reservedHeaders are those that the upstream trusts the gateway to have set or checked. CGI-style
// servers read X_User_Id as X-User-Id, so every such spelling is reserved.
type reservedHeaders struct {
	// allowed maps a folded name to the one spelling that a client may send, if any.
	allowed map[string]string
	// lengths are those of the names. They rule most headers out, more cheaply than folding does.
	lengths map[int]bool
}

func newReservedHeaders(p *policy.Policy) *reservedHeaders {
	allowed := map[string]string{find.FoldName(StaleHeader): "", find.FoldName(WatchHeader): ""}
	for _, forward := range p.Forward {
		allowed[find.FoldName(forward.Header)] = ""
	}
	for _, place := range p.Places {
		if strings.Contains(find.FoldName(place.Header), "-") {
			allowed[find.FoldName(place.Header)] = place.Header
		}
	}
	lengths := map[int]bool{}
	for name := range allowed {
		lengths[len(name)] = true
	}
	return &reservedHeaders{allowed: allowed, lengths: lengths}
}

// reservedIn returns the names in a request's header that a client must not send.
func reservedIn(header http.Header, reserved *reservedHeaders) []string {
	var names []string
	lengths := reserved.lengths
	for name := range header {
		if lengths[len(name)] {
			if allowed, found := reserved.allowed[find.FoldName(name)]; found && name != allowed {
				names = append(names, name)
			}
		}
	}
	return names
}

// withoutReserved returns the admission with the client's reserved headers marked for removal.
func withoutReserved(admitted *Verdict, header http.Header, reserved *reservedHeaders) *Verdict {
	for _, name := range reservedIn(header, reserved) {
		if !admitted.sets(name) {
			verdict := *admitted
			verdict.Remove = append(verdict.Remove, name)
			admitted = &verdict
		}
	}
	return admitted
}

func (v *Verdict) sets(name string) bool {
	for _, header := range v.Set {
		if header.Name == name {
			return true
		}
	}
	return false
}

// identityHeaders returns the forwarded claims that the token has. Texts has each one as text.
func identityHeaders(forwards []policy.Forward, texts []string, claims token.Claims) []Header {
	headers := make([]Header, 0, len(texts))
	for i, value := range texts {
		if value == token.NotText {
			value = escape.List(claims.List(forwards[i].Claim))
		} else {
			value = escape.Value(value)
		}
		if value != "" {
			headers = append(headers, Header{Name: forwards[i].Header, Value: value})
		}
	}
	return headers
}

package check

import (
	"net/http"
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// reservedHeaders are those that the upstream trusts the gateway to have set or checked.
// CGI-style servers read X_User_Id as X-User-Id, so every such spelling is reserved.
type reservedHeaders struct {
	// folded maps a folded name to the one spelling that a client may send, if any.
	folded map[string]string
	// shapes spares most headers the folding. It is set at the length, modulo 64, and the last
	// byte of every spelling.
	shapes [64][256]bool
}

func newReservedHeaders(p *policy.Policy) *reservedHeaders {
	h := &reservedHeaders{folded: map[string]string{}}
	h.reserve(StaleHeader, "")
	h.reserve(WatchHeader, "")
	for _, forward := range p.Forward {
		h.reserve(forward.Header, "")
	}
	for _, place := range p.Places {
		if strings.Contains(foldName(place.Header), "-") {
			h.reserve(place.Header, place.Header)
		}
	}
	return h
}

func (h *reservedHeaders) reserve(name, allowed string) {
	folded := foldName(name)
	h.folded[folded] = allowed
	for last := 0; last < 256; last++ {
		if strings.HasSuffix(folded, foldName(string([]byte{byte(last)}))) {
			h.shapes[len(name)%64][last] = true
		}
	}
}

// withoutReserved returns the verdict with the client's reserved headers marked for removal.
func withoutReserved(admitted *Verdict, h *reservedHeaders, header http.Header) *Verdict {
	for name := range header {
		if name != "" && h.shapes[len(name)%64][name[len(name)-1]] && forbidden(h, name) && !admitted.sets(name) {
			verdict := *admitted
			verdict.Remove = append(verdict.Remove, name)
			admitted = &verdict
		}
	}
	return admitted
}

func forbidden(h *reservedHeaders, name string) bool {
	allowed, reserved := h.folded[foldName(name)]
	return reserved && name != allowed
}

func (v *Verdict) sets(name string) bool {
	for _, header := range v.Set {
		if header.Name == name {
			return true
		}
	}
	return false
}

// identityHeaders returns the forwarded claims that the token has. The elements of an
// array are joined by commas.
func identityHeaders(forwards []policy.Forward, claims token.Claims) []Header {
	var headers []Header
	for _, forward := range forwards {
		special := "%"
		if _, isScalar := claims.Text(forward.Claim); !isScalar {
			special = "%,"
		}
		values := claims.List(forward.Claim)
		for i, value := range values {
			values[i] = escape(value, special)
		}
		if value := strings.Join(values, ","); value != "" {
			headers = append(headers, Header{Name: forward.Header, Value: value})
		}
	}
	return headers
}

// escape percent-encodes the special bytes, and those that a header cannot carry
// unchanged: control characters, non-ASCII text, and a space at either end. No two values
// give the same result.
func escape(value, special string) string {
	const hexDigits = "0123456789ABCDEF"
	escaped := make([]byte, 0, len(value))
	for i := 0; i < len(value); i++ {
		b := value[i]
		atEnd := i == 0 || i == len(value)-1
		if b < ' ' || b > '~' || (b == ' ' && atEnd) || strings.IndexByte(special, b) >= 0 {
			escaped = append(escaped, '%', hexDigits[b>>4], hexDigits[b&15])
		} else {
			escaped = append(escaped, b)
		}
	}
	return string(escaped)
}

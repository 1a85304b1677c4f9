package check

import (
	"net/http"
	"os"
	"strings"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
)

// reservedHeaders are those that the upstream trusts the gateway to have set or checked. CGI-style
// servers read X_User_Id as X-User-Id, so every such spelling is reserved.
type reservedHeaders struct {
	folded map[string]bool
	// allowed has the one spelling that a client may send of a header that holds its token.
	allowed map[string]bool
	// common has the common names that are not reserved.
	common map[string]bool
}

const commonHeaders = `Accept Accept-Encoding Accept-Language Authorization Baggage Cache-Control Content-Length Content-Type Cookie Dnt
	If-Modified-Since If-None-Match Origin Pragma Priority Referer Sec-Ch-Ua Sec-Ch-Ua-Mobile Sec-Ch-Ua-Platform Sec-Fetch-Dest Sec-Fetch-Mode
	Sec-Fetch-Site Sec-Fetch-User Sec-Gpc Te Traceparent Tracestate Upgrade-Insecure-Requests User-Agent Via X-Forwarded-For X-Forwarded-Host
	X-Forwarded-Port X-Forwarded-Proto X-Forwarded-Server X-Real-Ip X-Request-Id X-Requested-With`

func newReservedHeaders(p *policy.Policy) *reservedHeaders {
	reserved := &reservedHeaders{folded: map[string]bool{}, allowed: map[string]bool{}, common: map[string]bool{}}
	names := []string{StaleHeader, WatchHeader}
	for _, forward := range p.Forward {
		names = append(names, forward.Header)
	}
	for _, place := range p.Places {
		if strings.Contains(find.Folder.Replace(place.Header), "-") {
			names = append(names, place.Header)
			reserved.allowed[place.Header] = true
		}
	}
	for _, name := range names {
		reserved.folded[find.Folder.Replace(name)] = true
	}
	for _, name := range strings.Fields(commonHeaders) {
		reserved.common[name] = !reserved.folded[find.Folder.Replace(name)]
	}
	return reserved
}

// failingWriter fails at the first write.
var failingWriter *os.File

// reservedIn returns the names in a request's header that a client must not send. Yaegi is slow at loops, so
// compiled code looks first. WriteSubset writes nothing, and so does not fail, if every name is a common one.
func reservedIn(header http.Header, reserved *reservedHeaders) []string {
	if header.WriteSubset(failingWriter, reserved.common) == nil {
		return nil
	}
	return reserved.filter(header)
}

func (r *reservedHeaders) filter(header http.Header) []string {
	var names []string
	for name := range header {
		if !r.common[name] && r.folded[find.Folder.Replace(name)] && !r.allowed[name] {
			names = append(names, name)
		}
	}
	return names
}

func (v *Verdict) sets(name string) bool {
	for _, header := range v.Set {
		if header.Name == name {
			return true
		}
	}
	return false
}

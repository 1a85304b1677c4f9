package check

import (
	"net/http"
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
	// lengths are those of the names. They rule most headers out, more cheaply than folding does.
	lengths map[int]bool
}

func newReservedHeaders(p *policy.Policy) *reservedHeaders {
	reserved := &reservedHeaders{folded: map[string]bool{}, allowed: map[string]bool{}, lengths: map[int]bool{}}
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
		reserved.lengths[len(name)] = true
	}
	return reserved
}

// reservedIn returns the names in a request's header that a client must not send.
func reservedIn(header http.Header, reserved *reservedHeaders) []string {
	var names []string
	lengths := reserved.lengths
	for name := range header {
		if lengths[len(name)] && reserved.folded[find.Folder.Replace(name)] && !reserved.allowed[name] {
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

package find

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"

	"github.com/rescind/rescind/shared/internal/replace"
	"github.com/rescind/rescind/shared/policy"
)

// ForwardedFor is the header in which proxies name the client.
const ForwardedFor = "X-Forwarded-For"

// KeySpec says which parts of a request an admission on an ordinary route depends on.
type KeySpec struct {
	// start keeps the keys of one team apart from those of all others.
	start   string
	headers []string
	// cookie is the name of the first cookie that is a place.
	cookie string
	// These drop from a text whatever could be part of a place's name. The second is nil if no place is in the query.
	cookieNames, queryNames *strings.Replacer
	byPeer                  bool
}

// NewKeySpec covers the policy's places. If sessions are watched for a change of network, it covers the client's address too.
func NewKeySpec(p *policy.Policy) *KeySpec {
	spec := &KeySpec{}
	var cookies, parameters []string
	for _, place := range p.Places {
		switch {
		case place.Header != "":
			spec.headers = append(spec.headers, place.Header)
		case place.Cookie != "":
			if cookies == nil {
				spec.cookie = place.Cookie
			}
			for _, name := range place.Cookies() {
				cookies = append(cookies, fragmentsOf(name)...)
			}
		default:
			parameters = append(parameters, fragmentsOf(place.Query)...)
		}
	}
	spec.cookieNames = replace.Removing(cookies)
	if parameters != nil {
		spec.queryNames = replace.Removing(parameters)
	}
	if p.Sessions != nil && p.Sessions.WatchNetworks {
		spec.byPeer = p.Sessions.ProxyHops == 0
		if !spec.byPeer {
			spec.headers = append(spec.headers, ForwardedFor)
		}
	}
	return spec
}

// ForTeam returns a spec whose keys no other team's can have. No header holds a carriage return.
func (spec *KeySpec) ForTeam(name string) *KeySpec {
	own := *spec
	own.start = name + "\r"
	return &own
}

// Key returns a text that two requests share only if Tokens finds the same in both. It leaves out the
// cookies and the query if they cannot hold a token, because those often change with each request.
// Line breaks, which no header can hold, set its parts apart.
func Key(spec *KeySpec, header http.Header, query, peer string) string {
	key := spec.start
	for _, name := range spec.headers {
		key += strings.Join(header[name], ",") + "\n"
	}
	if cookies := strings.Join(header["Cookie"], ";"); spec.cookieNames.Replace(cookies) != cookies {
		key += relevantCookies(spec, cookies)
	}
	if spec.queryNames != nil || spec.byPeer {
		key += relevantQueryAndPeer(spec, query, peer)
	}
	return key
}

func relevantQueryAndPeer(spec *KeySpec, query, peer string) string {
	key := "\n"
	if spec.queryNames != nil && spec.queryNames.Replace(query) != query {
		key += query
	}
	if spec.byPeer {
		key += "\n" + strings.TrimRight(peer, "0123456789") // Without its port, or else without its last part.
	}
	return key
}

// relevantCookies returns those from the first to the last that mention the first cookie's name.
// If any other could hold a token, it returns them all.
func relevantCookies(spec *KeySpec, cookies string) string {
	first := strings.Index(cookies, spec.cookie)
	if first < 0 {
		return cookies
	}
	from := strings.LastIndexByte(cookies[:first], ';') + 1
	_, after, _ := strings.Cut(cookies[strings.LastIndex(cookies, spec.cookie):], ";")
	kept, others := cookies[from:len(cookies)-len(after)], cookies[:from]+after
	// Quotes may hold a separator.
	if left, _ := spec.cookieNames.WriteString(io.Discard, others); left < len(others) || strings.Contains(kept, `"`) {
		return cookies
	}
	return kept
}

var word = regexp.MustCompile(`[a-z0-9]{1,8}`)

// fragmentsOf returns texts of which a pair has at least one if its name resembles this one. They are
// the name's longest word in any case, and that word's letters as percent escapes.
func fragmentsOf(name string) []string {
	longest := ""
	for _, each := range word.FindAllString(Folder.Replace(name), -1) {
		if len(each) > len(longest) {
			longest = each
		}
	}
	if longest == "" {
		return []string{"="}
	}
	fragments := replace.InAnyCase(longest)
	for _, letter := range []byte(longest + strings.ToUpper(longest)) {
		fragments = append(fragments, fmt.Sprintf("%%%x", letter), fmt.Sprintf("%%%X", letter))
	}
	return fragments
}

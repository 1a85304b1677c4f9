package check

import (
	"io"
	"strings"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
)

// carriers say how to get a request's key. That is all of it that decides which tokens Gather finds in the
// policy's places: the first header that is a place, the cookies that matter, and the rest. Line breaks,
// which no header can hold, set those apart. The key of a request that cannot be remembered is empty.
type carriers struct {
	header string
	// cookie is the name of the first that is a place. Signs drops from a text whatever could
	// be part of any such name.
	cookie string
	signs  *strings.Replacer
	// rest is set if more of a request matters: other places, or where it comes from. It adds that to a key.
	rest func(key string, r *Request) string
}

func carriersOf(p *policy.Policy) *carriers {
	c := &carriers{}
	var others []policy.Place
	var signs []string
	for _, place := range p.Places {
		switch {
		case place.Cookie != "":
			if signs == nil {
				c.cookie = place.Cookie
			}
			for _, sign := range find.SignsOfName(place.Cookie) {
				signs = append(signs, sign, "")
			}
		case place.Header != "" && c.header == "":
			c.header = place.Header
		default:
			others = append(others, place)
		}
	}
	c.signs = strings.NewReplacer(signs...)
	watching := p.Sessions != nil && p.Sessions.WatchNetworks
	if len(others) > 0 || watching {
		c.rest = func(key string, r *Request) string {
			switch {
			case others != nil && holdsAny(find.Gather(others, searchable(r))):
				return ""
			case !watching:
				return key
			case p.Sessions.ProxyHops > 0:
				return key + "\r" + strings.Join(r.Header[forwardedFor], ",")
			}
			return key + "\r" + strings.TrimRight(r.Peer, "0123456789") // Less its port, or else its last part.
		}
	}
	return c
}

func holdsAny(h *find.Values) bool {
	return len(h.Plain)+len(h.Wrapped) > 0 || h.TooMuch
}

// carried returns a request's key. It joins repeated headers as Gather does.
func carried(s *state, r *Request) string {
	header := r.Header
	key := strings.Join(header[s.header], ",")
	if cookies := header["Cookie"]; cookies != nil && s.cookie != "" {
		key = withCookies(key, s, strings.Join(cookies, ";"))
	}
	if s.rest != nil {
		return s.rest(key, r)
	}
	return key
}

func withCookies(key string, s *state, cookies string) string {
	if kept := narrowed(s.carriers, cookies); kept != "" {
		return key + "\n" + kept
	}
	return key
}

// narrowed leaves out the cookies that cannot hold a token, since those often change with each request.
// In doubt it leaves out none.
func narrowed(c *carriers, cookies string) string {
	kept, others := "", cookies
	if at := strings.Index(cookies, c.cookie); at >= 0 {
		kept, others = around(cookies, c.cookie, at)
	}
	if plain, _ := c.signs.WriteString(io.Discard, others); plain < len(others) {
		return cookies
	}
	return kept
}

// around splits cookies into those from the first that mentions a name, which it does there, to the last, and the others.
func around(cookies, name string, at int) (kept, others string) {
	from, last := strings.LastIndexByte(cookies[:at], ';')+1, strings.LastIndex(cookies, name)
	_, after, _ := strings.Cut(cookies[last:], ";")
	kept = cookies[from : len(cookies)-len(after)]
	if strings.Contains(kept, `"`) { // Quotes may hold a separator.
		return cookies, ""
	}
	return kept, cookies[:from] + after
}

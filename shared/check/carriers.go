package check

import (
	"io"
	"strings"

	"github.com/rescind/rescind/shared/policy"
)

// A carrierKey is all of a request that decides which tokens gather finds in the policy's places: the
// first header that is a place, the cookies that matter, and the rest.
type carrierKey [3]string

// tokenElsewhere is the rest of a request that cannot be remembered.
const tokenElsewhere = "\n"

// carriers say how to get a request's key.
type carriers struct {
	header string
	// cookie is the name of the first that is a place. Signs drops from a text whatever could
	// be part of any such name.
	cookie string
	signs  *strings.Replacer
	// rest is set if more of a request matters: other places, or where it comes from.
	rest func(*Request) string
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
			for _, sign := range signsOfName(place.Cookie) {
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
		c.rest = func(r *Request) string {
			switch {
			case others != nil && holdsAny(gather(others, r)):
				return tokenElsewhere
			case !watching:
				return ""
			case p.Sessions.ProxyHops > 0:
				return strings.Join(r.Header[forwardedFor], ",")
			}
			return strings.TrimRight(r.Peer, "0123456789") // Less its port, or else its last part.
		}
	}
	return c
}

func holdsAny(h *haul) bool {
	return len(h.plain)+len(h.wrapped) > 0 || h.tooMuch
}

// carried joins repeated headers as gather does.
func carried(c *carriers, r *Request) carrierKey {
	var key carrierKey
	header := r.Header
	key[0] = strings.Join(header[c.header], ",")
	if cookies := header["Cookie"]; cookies != nil && c.cookie != "" {
		key[1] = narrowed(c, strings.Join(cookies, ";"))
	}
	if c.rest != nil {
		key[2] = c.rest(r)
	}
	return key
}

// narrowed leaves out the cookies that cannot hold a token, since those often change with each request.
// In doubt it leaves out none.
func narrowed(c *carriers, cookies string) string {
	kept, others := "", cookies
	if strings.Contains(cookies, c.cookie) {
		kept, others = around(cookies, c.cookie)
	}
	if plain, _ := c.signs.WriteString(io.Discard, others); plain < len(others) {
		return cookies
	}
	return kept
}

// around splits cookies into those from the first that mentions a name to the last, and the others.
func around(cookies, name string) (kept, others string) {
	at := strings.Index(cookies, name)
	from, after := strings.LastIndexByte(cookies[:at], ';')+1, cookies
	for ; at >= 0; at = strings.Index(after, name) {
		_, after, _ = strings.Cut(after[at:], ";")
	}
	kept = cookies[from : len(cookies)-len(after)]
	if strings.Contains(kept, `"`) { // Quotes may hold a separator.
		return cookies, ""
	}
	return kept, cookies[:from] + after
}

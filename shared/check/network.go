package check

import (
	"net/netip"
	"strings"

	"github.com/rescind/rescind/shared/internal/find"
)

// networkOf returns the client's /24 or /48, or "" if it is not known. Each trusted proxy
// has added one address to X-Forwarded-For. What comes before those is the client's own word.
func networkOf(r *Request, proxyHops int) string {
	address := parseAddress(r.Peer)
	if proxyHops > 0 {
		chain := strings.Split(strings.Join(r.Header[find.ForwardedFor], ","), ",")
		// Some gateways add their peer before they ask.
		if parseAddress(chain[len(chain)-1]).Compare(address) == 0 {
			chain = chain[:len(chain)-1]
		}
		if len(chain) < proxyHops {
			return ""
		}
		address = parseAddress(chain[len(chain)-proxyHops])
	}
	bits := 48
	if address.Is4() {
		bits = 24
	}
	network, err := address.Prefix(bits)
	if err != nil || !network.IsValid() {
		return ""
	}
	return network.String()
}

// parseAddress takes one with a port too. It returns the zero address for anything else.
func parseAddress(text string) netip.Addr {
	text = strings.TrimSpace(text)
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr().Unmap()
	}
	address, _ := netip.ParseAddr(strings.Trim(text, "[]"))
	return address.Unmap()
}

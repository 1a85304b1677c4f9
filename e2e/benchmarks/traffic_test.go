package benchmarks

import (
	"cmp"
	"fmt"
	"maps"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// wrkScript sends the tokens of a file in turn, each with the 14 headers that Chromium gives a fetch.
// A line may start with the token's host and a space.
const wrkScript = `
local tokens, heads, sent, inCookie, live, usualHead = {}, {}, 0, false, 0, ""
function init(args)
  for token in io.lines(args[1]) do tokens[#tokens + 1] = token end
  inCookie, sent, live = args[2] == "true", tonumber(args[3]), tonumber(args[4])
  usualHead = wrk.format("GET", nil, {
    ["Accept"] = "application/json, text/plain, */*", ["Accept-Encoding"] = "gzip, deflate, br, zstd", ["Accept-Language"] = "en-GB,en;q=0.9",
    ["Origin"] = "https://app.example.com", ["Referer"] = "https://app.example.com/orders",
    ["Sec-Ch-Ua"] = '"Chromium";v="140", "Not=A?Brand";v="24"', ["Sec-Ch-Ua-Mobile"] = "?0", ["Sec-Ch-Ua-Platform"] = '"Linux"',
    ["Sec-Fetch-Dest"] = "empty", ["Sec-Fetch-Mode"] = "cors", ["Sec-Fetch-Site"] = "same-site",
    ["User-Agent"] = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
  }):sub(1, -3)
  for i, line in ipairs(tokens) do
    local host, token = line:match("^(%S+) (%S+)$")
    if host then tokens[i], heads[i] = token, (usualHead:gsub("Host: [^\r]*", "Host: " .. host)) end
  end
end
function request()
  sent = sent + 1
  local token, head = tokens[sent % #tokens + 1], heads[sent % #tokens + 1] or usualHead
  if live > 0 then
    token = tokens[sent % 100 == 0 and live + sent / 100 or sent % live + 1]
  end
  if inCookie then
    return head .. "Priority: u=1, i\r\nCookie: _ga=GS2.1." .. sent .. "; session=" .. token .. "; cart=%7B%22n%22%3A" .. sent .. "%7D\r\n\r\n"
  end
  return head .. "Authorization: Bearer " .. token .. "\r\nCookie: _ga=GS2.1.1766340000; theme=dark\r\n\r\n"
end
`

var wrkResult = regexp.MustCompile(`(?s)(\d+) requests in .*Requests/sec:\s+([\d.]+)`)

// A traffic is a file of tokens, and how they are sent.
type traffic struct {
	s    *rig.Server
	file string
	// inCookie puts the token between two cookies that change with each request.
	inCookie bool
	// If live is set, so many of the first tokens take turns, and each hundredth request has the next of the others.
	live int
}

func trafficOn(s *rig.Server, tokens []string) traffic {
	file := lab.Unique() + ".tokens"
	s.Write("wrk.lua", wrkScript)
	s.Write(file, strings.Join(tokens, "\n"))
	return traffic{s: s, file: s.Path(file)}
}

// send starts with the token of that number. It fails unless all requests are admitted, or else all are rejected.
func (t traffic) send(g *rig.Gateway, seconds, from int, admitted bool) (count int, perSecond float64) {
	args := []string{"-t1", "-c32", "--timeout", "20s", fmt.Sprintf("-d%ds", seconds), "-s", t.s.Path("wrk.lua"), g.URL("/bench"), "--", t.file, fmt.Sprint(t.inCookie), strconv.Itoa(from), strconv.Itoa(t.live)}
	output := string(lab.Must(exec.Command(lab.Must(proc.Tool("wrk")), args...).Output()))
	result := wrkResult.FindStringSubmatch(output)
	if strings.Contains(output, "Socket errors") || (admitted && strings.Contains(output, "Non-2xx")) || (!admitted && !strings.Contains(output, "responses: "+result[1])) {
		g.T.Fatal(g.Name, output)
	}
	return lab.Must(strconv.Atoi(result[1])), lab.Must(strconv.ParseFloat(result[2], 64))
}

// A contender is a gateway in a comparison.
type contender struct {
	name string
	*rig.Gateway
	// server is set if the gateway follows one.
	server          *rig.Server
	caches, revokes bool
}

// underLoad is the server of the gateway that is being measured, or nil.
var underLoad atomic.Pointer[rig.Server]

// side first sends so many requests that are not measured.
func (t traffic) side(c contender, warmUp int, admitted bool) *side {
	sent := 0
	measure := func() float64 {
		underLoad.Store(c.server)
		count, perSecond := t.send(c.Gateway, 2, sent, admitted)
		sent += count + 32 // Some were under way.
		return perSecond
	}
	for sent < warmUp {
		measure()
	}
	return &side{name: c.name, measure: measure}
}

// keepRevokingUnderLoad has every side share the machine with the same writes. A gateway that follows
// a server pays for them only in its own turn, so in the others' they go to the idle server.
func keepRevokingUnderLoad(b *testing.B, idle *rig.Server, base *baseline) {
	keepRevoking(b, func() error { return revokeUnconfirmed(cmp.Or(underLoad.Load(), idle)) })
	keepRevoking(b, base.revoke)
}

// asking starts a gateway that asks another server in place of one of Rescind's listeners.
func asking(s *rig.Server, kind rig.GatewayKind, usualPort, port int) *rig.Gateway {
	other := *s
	other.Ports = maps.Clone(s.Ports)
	other.Ports[usualPort] = port
	g := other.LaunchGateway(kind)
	rig.ExpectSoon(s.T, []*rig.Gateway{g}, "/orders", rsaTokens(1)[0], "allow")
	return g
}

// A row is one kind of traffic.
type row struct {
	name   string
	tokens func() []string
	// fresh tokens are never sent twice.
	fresh, inCookie, revoked bool
	live                     int
}

var (
	warm  = row{name: "Warm", tokens: func() []string { return rsaTokens(liveTokens) }}
	fresh = row{name: "New", tokens: func() []string { return rsaTokens(manyTokens)[liveTokens:] }, fresh: true}
	rows  = []row{
		warm,
		{name: "Mixed", tokens: func() []string { return rsaTokens(2 * liveTokens) }, live: liveTokens},
		{name: "Cookie", tokens: warm.tokens, inCookie: true},
		{name: "Revoked", tokens: func() []string { return []string{listedToken()} }, revoked: true},
		fresh,
		{name: "Many", tokens: func() []string { return rsaTokens(manyTokens) }},
	}
)

// race sends a row's traffic through each contender, and gives their shares of the first one's throughput.
func (r row) race(b *testing.B, s *rig.Server, rounds int, contenders ...contender) []*side {
	tokens := r.tokens()
	traffic := trafficOn(s, tokens)
	traffic.inCookie, traffic.live = r.inCookie, r.live
	var sides []*side
	for _, c := range contenders {
		warmUp := 0
		if c.caches && !r.fresh {
			warmUp = cmp.Or(r.live, len(tokens))
		}
		sides = append(sides, traffic.side(c, warmUp, !r.revoked || !c.revokes))
		if r.fresh && c.caches {
			defer func(s *side) {
				if 2*sum(s.samples) > float64(len(tokens)) {
					b.Errorf("%s ran out of new tokens", s.name)
				}
			}(sides[len(sides)-1])
		}
	}
	interleave(b, "requests/s", rounds, sides...)
	for _, other := range sides[1:] {
		compare(b, other, sides[0])
	}
	return sides
}

func sum(samples []float64) (total float64) {
	for _, sample := range samples {
		total += sample
	}
	return total
}

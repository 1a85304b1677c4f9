package gateways

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

// A tableCase is one entry of testdata/cases.yaml.
type tableCase struct {
	Name   string
	Tokens map[string]tableToken
	Steps  []step
	// Apart runs the case anew for each gateway, because its requests change something.
	Apart bool
}

type tableToken struct {
	Spec lab.TokenSpec `yaml:",inline"`
	// Copy starts from another token, and Twist tampers with the result.
	Copy, Twist string
}

// A step changes something, or else sends requests through every gateway.
type step struct {
	Mint     map[string]tableToken
	Revoke   claims // The body for the API.
	Lift     bool   // The case's last revocation.
	Restart  string // "server" or "gateways".
	Provider *providerStep

	// One request is sent for each token and path.
	Token, Path  oneOrMore
	Method, Host string
	Headers      []string
	Times        int
	Stream       string // "events" or "websocket".

	// Want lists the right outcomes. "refused" is any 400 or 401, the gateway's own too.
	Want       oneOrMore
	Eventually bool
	Except     string // A gateway that cannot do this.
	Status     int
	Text       string             // The whole body.
	Everywhere bool               // Through all gateways, in a case that is run apart.
	Body       map[string]string  // Members of the reply.
	Sees       map[string]*string // Headers at the upstream. Null means absent.
	NeverSees  string             `yaml:"never_sees"`
	Reply      map[string]*string // Headers at the client.
}

type providerStep struct {
	Name          string
	Publish       []string
	Down          bool
	AtMostFetches int64 `yaml:"at_most_fetches"` // Since the last Publish.
}

type oneOrMore []string

func (o *oneOrMore) UnmarshalYAML(node *yaml.Node) error {
	if node.Kind == yaml.ScalarNode {
		*o = oneOrMore{node.Value}
		return nil
	}
	return node.Decode((*[]string)(o))
}

func TestTable(t *testing.T) {
	var cases []tableCase
	decoder := yaml.NewDecoder(lab.Must(os.Open("../../testdata/cases.yaml")))
	decoder.KnownFields(true)
	lab.Check(t, decoder.Decode(&cases))

	lab.ProviderNamed("rotating").Publish("first")
	lab.ProviderNamed("flaky").Publish("first")
	s := rig.NewServer(t, "testdata/policy.yaml")
	s.Start()
	// The race detector sees the plugin only where it runs inside the test.
	gateways := s.Front(append([]rig.GatewayKind{rig.Compiled, rig.Interpreted, rig.EnvoyJoined}, rig.AllGateways...)...)

	for _, c := range cases {
		t.Run(c.Name, func(t *testing.T) {
			groups := [][]*rig.Gateway{gateways}
			if c.Apart {
				groups = slices.Collect(slices.Chunk(gateways, 1))
			}
			lab.InParallel(len(groups), len(groups), func(i int) {
				t.Run(strconv.Itoa(i), func(t *testing.T) {
					r := &caseRun{t: t, server: s, gateways: groups[i], all: gateways, start: time.Now(), names: map[string]string{"id": lab.Unique(), "f1": "\xF1"}}
					r.mint(c.Tokens)
					for i, step := range c.Steps {
						r.step = i + 1
						r.run(step)
					}
				})
			})
		})
	}
}

// A caseRun is the state of one case.
type caseRun struct {
	t        *testing.T
	server   *rig.Server
	gateways []*rig.Gateway
	all      []*rig.Gateway
	start    time.Time
	step     int
	names    map[string]string
	lastID   string
}

func (r *caseRun) run(s step) {
	switch {
	case s.Mint != nil:
		r.mint(s.Mint)
	case s.Revoke != nil:
		receipt, err := r.server.TryRevoke(r.expandAll(s.Revoke))
		if r.lastID = receipt.ID; err != nil || !receipt.Confirmed {
			r.t.Fatalf("step %d: %+v, %v", r.step, receipt, err)
		}
	case s.Lift:
		r.server.Lift(r.lastID)
	case s.Restart == "server":
		r.server.Kill()
		r.server.Launch()
	case s.Restart == "gateways":
		for _, g := range r.gateways {
			g.Stop()
			g.Kind.Start(g)
			// Traefik listens before it has routes.
			lab.Await(r.t, g.Name+" has routes", func() bool { return g.Get("/orders", "").Status != http.StatusNotFound })
		}
	case s.Provider != nil:
		r.changeProvider(s.Provider)
	case s.Everywhere:
		for _, g := range r.all {
			r.request(g, s)
		}
	default:
		for _, g := range r.gateways {
			r.request(g, s)
		}
	}
}

func (r *caseRun) changeProvider(s *providerStep) {
	p := lab.ProviderNamed(s.Name)
	switch {
	case s.Down:
		p.Keys.Store(nil)
		p.Fetches.Store(0)
		lab.Await(r.t, "a failed fetch", func() bool { return p.Fetches.Load() >= 2 })
	case s.Publish != nil:
		p.Fetches.Store(0)
		p.Publish(s.Publish...)
	case p.Fetches.Load() > s.AtMostFetches:
		r.t.Errorf("step %d: %d fetches, want at most %d", r.step, p.Fetches.Load(), s.AtMostFetches)
	}
}

func (r *caseRun) request(g *rig.Gateway, s step) {
	if s.Except == g.Name {
		return
	}
	if s.Stream != "" {
		open := map[string]func(testing.TB, string) rig.Stream{"events": g.OpenEvents, "websocket": g.OpenSocket}[s.Stream]
		next := open(r.t, r.names[s.Token[0]])
		for range 3 {
			lab.Check(r.t, next())
		}
		return
	}
	if s.Token == nil {
		s.Token = oneOrMore{""}
	}
	if s.Path == nil {
		s.Path = oneOrMore{"/orders"}
	}
	for _, name := range s.Token {
		for _, path := range s.Path {
			for range max(s.Times, 1) {
				if fault := r.tryRequest(g, s, name, path); fault != "" {
					r.t.Errorf("step %d, %s, token %q, %s: %s", r.step, g.Name, name, path, fault)
					break
				}
			}
		}
	}
}

func (r *caseRun) tryRequest(g *rig.Gateway, s step, tokenName, path string) string {
	var headers []string
	if tokenName != "" {
		headers = append(headers, r.expand("Authorization: Bearer $"+tokenName))
	}
	for _, header := range s.Headers {
		headers = append(headers, r.expand(header))
	}
	var got lab.Answer
	right := func() bool {
		got = g.SendRaw(cmp.Or(s.Method, "GET"), r.expand(path), cmp.Or(s.Host, "api.example.com"), headers)
		refused := got.Outcome() != "allow" && (got.Status == http.StatusBadRequest || got.Status == http.StatusUnauthorized)
		return slices.Contains(s.Want, got.Outcome()) || (refused && slices.Contains(s.Want, "refused"))
	}
	if s.Eventually {
		lab.Await(r.t, fmt.Sprint(g.Name, " answers ", s.Want), right)
	} else if !right() {
		return fmt.Sprintf("got %s, want %v", got.Outcome(), s.Want)
	}
	if s.NeverSees != "" && strings.Contains(got.Body, r.expand(s.NeverSees)) {
		return "the upstream saw " + got.Body
	}
	if (s.Status != 0 && got.Status != s.Status) || (s.Text != "" && got.Body != s.Text) {
		return fmt.Sprintf("got %d %s", got.Status, got.Body)
	}
	for name, want := range s.Body {
		if got.Field(name) != r.expand(want) {
			return "the body is " + got.Body
		}
	}
	return r.compare(got.UpstreamSaw(), s.Sees) + r.compare(got.Header, s.Reply)
}

func (r *caseRun) compare(got http.Header, want map[string]*string) string {
	for name, value := range want {
		var values []string
		if value != nil {
			values = []string{r.expand(*value)}
		}
		if !slices.Equal(got.Values(name), values) {
			return fmt.Sprintf("%s is %q, want %q", name, got.Values(name), values)
		}
	}
	return ""
}

var (
	namePattern = regexp.MustCompile(`\$\w+`)
	// $now is when the case began, and $clock is the present.
	timePattern = regexp.MustCompile(`^\$(now|clock|millis)([+-]\d+)?$`)
)

func (r *caseRun) expand(text string) string {
	return namePattern.ReplaceAllStringFunc(text, func(name string) string {
		value, found := r.names[name[1:]]
		if !found {
			r.t.Fatalf("step %d: %s is unknown", r.step, name)
		}
		return value
	})
}

func (r *caseRun) expandAll(value any) any {
	switch value := value.(type) {
	case claims:
		expanded := claims{}
		for name, member := range value {
			expanded[name] = r.expandAll(member)
		}
		return expanded
	case []any:
		var expanded []any
		for _, element := range value {
			expanded = append(expanded, r.expandAll(element))
		}
		return expanded
	case string:
		if match := timePattern.FindStringSubmatch(value); match != nil {
			offset, _ := strconv.ParseInt(match[2], 10, 64)
			return map[string]int64{"now": r.start.Unix(), "clock": time.Now().Unix(), "millis": r.start.UnixMilli()}[match[1]] + offset
		}
		return r.expand(value)
	}
	return value
}

func (r *caseRun) mint(tokens map[string]tableToken) {
	for name, token := range tokens {
		if token.Copy == "" {
			all := claims{"sub": "user:" + r.names["id"]}
			maps.Copy(all, r.expandAll(token.Spec.Claims).(claims))
			if count := map[string]int{"groups": 400, "oversize": 640}[token.Twist]; count > 0 {
				all["groups"] = slices.Repeat([]string{"0b7e2c1a-5d4f-4e8b-9a36-7c1f0e5a9d3b"}, count)
			}
			token.Spec.Claims = all
			if r.names[name] = token.Spec.Sign(); token.Twist == "padded" {
				r.names[name] = rig.Twist(r.names[name], token.Twist)
			}
		}
	}
	for name, token := range tokens {
		if token.Copy != "" {
			r.names[name] = rig.Twist(r.names[token.Copy], token.Twist)
		}
	}
}

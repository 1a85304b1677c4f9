// Package demands reads what a route demands in a gateway's own configuration, and says what is wrong with it.
// It never quotes a value, which could be a key in the wrong place.
package demands

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"sort"
	"strings"

	"github.com/rescind/rescind/shared/policy"
)

// names has each setting by its name in lower case, which is how labels may give it.
var names = map[string]string{"auth": "auth", "issuers": "issuers", "audiences": "audiences", "requirescopes": "requireScopes"}

// Route is one route's settings. Its zero value demands nothing.
type Route struct {
	// Demands are for Checker.OnRoute.
	Demands *policy.GatewayRoute
	// Wrong is set in their place if a setting has a wrong value. The shell must then deny every request.
	Wrong error
	// Unknown has the names of the other settings, in order, as they may be shown.
	Unknown []string
}

// Read takes settings whose names are in any case. A list may also be one text with commas.
func Read(settings map[string]any) *Route {
	route := &Route{}
	given := map[string][]string{}
	for _, spelling := range sortedNames(settings) {
		name := names[strings.ToLower(spelling)]
		if name == "" {
			route.Unknown = append(route.Unknown, ShowName(spelling))
		} else if err := add(given, name, settings[spelling]); err != nil {
			route.Wrong = err
		}
	}
	if route.Wrong != nil {
		return route
	}
	asked := &policy.GatewayRoute{
		Auth: policy.Auth(strings.Join(given["auth"], ",")), Issuers: given["issuers"], Audiences: given["audiences"], RequireScopes: given["requireScopes"],
	}
	clean, err := asked.Clean()
	route.Demands = clean
	route.Wrong = err
	return route
}

func sortedNames(settings map[string]any) []string {
	var all []string
	for name := range settings {
		all = append(all, name)
	}
	sort.Strings(all)
	return all
}

// add keeps a setting that is there but empty, so that it is not taken for one that is absent.
func add(given map[string][]string, name string, value any) error {
	if given[name] != nil {
		return errors.New(name + " is given twice")
	}
	if text, isText := value.(string); isText {
		given[name] = []string{text}
		return nil
	}
	// Each of Traefik's providers has its own type for a list.
	var texts []string
	encoded, err := json.Marshal(value)
	if err != nil || json.Unmarshal(encoded, &texts) != nil {
		return errors.New(name + " has the wrong form; give it as text, in quotes")
	}
	given[name] = []string{strings.Join(texts, ",")}
	return nil
}

// afterName matches the value in a slip such as {key:secret}, which YAML takes for one name.
var afterName = regexp.MustCompile(`(?s)[^\w.-].*`)

// ShowName returns an unknown setting's name in quotes, without any value that has run into it.
func ShowName(name string) string {
	return `"` + afterName.ReplaceAllString(name, "...") + `"`
}

// Problems describes the route's faults for Checker.NoteProblem. Each starts with where. The policy may be nil.
func (r *Route) Problems(where string, p *policy.Policy) []string {
	var problems []string
	for _, name := range r.Unknown {
		problems = append(problems, where+" has the unknown setting "+name+", which is ignored")
	}
	if r.Wrong != nil {
		problems = append(problems, where+" denies every request: "+r.Wrong.Error())
	}
	if r.Demands == nil || p == nil {
		return problems
	}
	for i, name := range r.Demands.Issuers {
		if p.Issuer(name) == nil {
			problems = append(problems, fmt.Sprintf("%s: issuers[%d] is not the name of an issuer in the policy", where, i))
		}
	}
	return problems
}

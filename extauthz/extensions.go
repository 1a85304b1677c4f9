package extauthz

import (
	"strings"
	"time"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/demands"
	"github.com/rescind/rescind/shared/policy"
)

// problemLasts is counted from a route's last request, since a server sees nothing else of Envoy's configuration.
const problemLasts = time.Minute

// onRoute reads a route's context_extensions, and reports their problems. It returns the auth that replaces
// the policy's, and a checker that adds the other demands. The checker is nil if a value is wrong.
func onRoute(checker *check.Checker, extensions map[string]string) (policy.Auth, *check.Checker) {
	if len(extensions) == 0 {
		return "", checker
	}
	auth, route := readExtensions(extensions)
	for _, problem := range route.Problems("an Envoy route with context_extensions", checker.Policy()) {
		checker.NoteProblem(problem, problemLasts)
	}
	if route.Wrong != nil {
		return "", nil
	}
	return auth, checker.OnRoute(route.Demands)
}

// readExtensions keeps auth apart, because here it is no demand. It can loosen the policy, so only its exact name counts.
func readExtensions(extensions map[string]string) (policy.Auth, *demands.Route) {
	others, misspelt := map[string]any{}, []string{}
	for name, value := range extensions {
		if !strings.EqualFold(name, "auth") {
			others[name] = value
		} else if name != "auth" {
			misspelt = append(misspelt, demands.ShowName(name))
		}
	}
	auth, route := policy.Auth(extensions["auth"]), demands.Read(others)
	route.Unknown = append(route.Unknown, misspelt...)
	if _, err := (&policy.GatewayRoute{Auth: auth}).Clean(); err != nil {
		route.Wrong = err
	}
	return auth, route
}

package config

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/rescind/rescind/shared/policy"
)

// unnamed stands for a segment, a method or a host that no route names.
const unnamed = "~"

// warnOfHiddenRoutes warns of each route whose requests all go to earlier ones. It asks the gateways' own router.
func warnOfHiddenRoutes(items []value, p *policy.Policy) {
	if len(items) < 2 || items[0].FileHasProblems() {
		return
	}
	lines := map[*policy.Route]int{}
	router := &askedRouter{Router: policy.NewRouter(p), left: 5000 + len(items)}
	for i, item := range items {
		route := &p.Routes[i]
		if hiding := linesThatTake(route, router, lines); len(hiding) == 1 {
			item.Warn(fmt.Sprintf("is never used, because the route on line %s takes all its requests; the first match wins, so put this one before it", hiding[0]))
		} else if hiding != nil {
			item.Warn(fmt.Sprintf("is never used, because the routes on lines %s take all its requests; the first match wins, so put this one before them", strings.Join(hiding, " and ")))
		}
		lines[route] = item.Line()
	}
}

// An askedRouter is asked only so often. Routes with many hosts and methods could otherwise hold a reload up for minutes.
type askedRouter struct {
	*policy.Router
	left int
}

// linesThatTake returns those of the earlier routes that take a route's requests, or nil if they leave it any.
func linesThatTake(route *policy.Route, router *askedRouter, earlier map[*policy.Route]int) (lines []string) {
	orUnnamed := func(names []string) []string {
		if len(names) == 0 {
			return []string{unnamed}
		}
		return names
	}
	for _, path := range samplePaths(route) {
		for _, host := range orUnnamed(route.Hosts) {
			for _, method := range orUnnamed(route.Methods) {
				if router.left--; router.left < 0 {
					return nil
				}
				rule := router.Match(method, strings.Replace(host, "*", unnamed, 1), path)
				if rule == nil || earlier[rule.Route] == 0 {
					return nil
				}
				if line := strconv.Itoa(earlier[rule.Route]); !slices.Contains(lines, line) {
					lines = append(lines, line)
				}
			}
		}
	}
	return lines
}

// samplePaths returns the route's own path. For a prefix, it adds one just below, and one far below.
func samplePaths(route *policy.Route) []string {
	path := route.Path + route.Prefix
	if route.HasSegments {
		path = anySegment.ReplaceAllString(path, unnamed)
	}
	path = (&url.URL{Path: path}).EscapedPath()
	if route.Prefix == "" {
		return []string{path}
	}
	stem := strings.TrimSuffix(path, "/")
	return []string{path, stem + "/" + unnamed, stem + strings.Repeat("/"+unnamed, 16)}
}

// warnOfTeamsHosts warns of each route of the main file that names a host of a team.
func warnOfTeamsHosts(routes value, p *policy.Policy) {
	hosts := policy.NewHosts(p)
	for i, item := range routes.List() {
		for _, host := range p.Routes[i].Hosts {
			if team := policy.TeamAt(hosts, strings.Replace(host, "*", "any-host", 1)); team >= 0 {
				item.Warn(fmt.Sprintf("is never used on %s, where only the routes of the team %s apply", host, p.Teams[team].Name))
			}
		}
	}
}

package config

import (
	"strings"
	"testing"
)

func TestARouteThatEarlierOnesHideGetsAWarningWithTheirLines(t *testing.T) {
	// The routes begin on line 4, and the last is the one in question.
	for routes, want := range map[string]string{
		"{prefix: /, auth: none}; {path: /logout, action: logout}":                                    "p.yaml:5: routes[1]: is never used, because the route on line 4 takes",
		"{path: /a}; {path: /b}; {path: /a, auth: none}":                                              "p.yaml:6: routes[2]: is never used, because the route on line 4 takes",
		"{path: '/users/{id}'}; {path: /users/me}":                                                    "line 4",
		"{path: '/users/{id}'}; {path: '/users/{name}'}":                                              "line 4",
		"{prefix: /api}; {prefix: /api/v1/}":                                                          "line 4",
		"{prefix: /caf%C3%A9}; {path: /café/menu}":                                                    "line 4",
		"{path: /a, methods: GET}; {path: /a, methods: HEAD}":                                         "line 4",
		"{prefix: /, hosts: '*.example.com'}; {path: /a, hosts: [a.example.com, '*.eu.example.com']}": "line 4",
		"{prefix: /, methods: GET}; {path: /a, methods: POST}; {path: /a, methods: [GET, POST]}":      "routes on lines 4 and 5",
		"{path: /a, methods: [POST, PUT, PATCH, DELETE]}; {path: /a, on_success: {revoke: user}}":     "line 4",
		"{path: /logout, action: logout}; {prefix: /}":                                                "",
		"{path: /logout, action: logout}; {path: /logout}":                                            "",
		"{path: /logout, action: logout}; {path: /logout.json, methods: POST}":                        "",
		"{path: /users/me}; {path: '/users/{id}'}":                                                    "",
		"{prefix: /api/}; {prefix: /api}":                                                             "",
		"{prefix: /api}; {prefix: /apidocs}":                                                          "",
		"{path: /a}; {path: '/a/{id}'}; {prefix: /a}":                                                 "",
		"{path: /a}; {path: /A}":                                                                      "",
		"{prefix: /, methods: GET}; {path: /a, methods: [GET, POST]}":                                 "",
		"{prefix: /, hosts: a.example.com}; {path: /a}":                                               "",
		"{prefix: /, hosts: a.example.com}; {path: /a, hosts: '*.example.com'}":                       "",
	} {
		c := mustLoad(t, minimal+"routes:\n  - "+strings.ReplaceAll(routes, "; ", "\n  - "))
		if got := c.Warnings.Error(); !strings.Contains(got, want) || strings.Contains(got, "never used") != (want != "") {
			t.Errorf("%s: got\n%s", routes, got)
		}
	}
}

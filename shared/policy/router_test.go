package policy

import (
	"strings"
	"testing"
	"time"
)

func TestMatch(t *testing.T) {
	router := NewRouter(&Policy{Routes: []Route{
		{Prefix: "/admin", Auth: AuthRequired},
		{Path: "/me", Methods: []string{"GET"}, Auth: AuthRequired},
		{Prefix: "/shop/", Auth: AuthOptional},
		{Prefix: "/users/{id}/keys", HasSegments: true, Auth: AuthRevokedOnly},
		{Prefix: "/", Hosts: []string{"*.inside.example", "[::1]"}, Auth: AuthRequired},
		{Prefix: "/", Auth: AuthNone},
	}})
	for request, want := range map[string]string{
		"GET a /":                    "none",
		"GET a /administrators":      "none",
		"GET a /.well-known/x":       "none",
		"GET a /100%25":              "none",
		"POST a /me":                 "none",
		"GET inside.example /":       "none",
		"GET a /shop/x":              "optional",
		"GET a /SHOP/x":              "optional",
		"GET a /admin":               "required",
		"GET a /admin/x":             "required",
		"GET a /admin.json":          "required",
		"GET a /me.json":             "required",
		"GET a /Admin/":              "required",
		"GET a /%61dmin":             "required",
		"GET a /%2561dmin":           "required",
		"GET a /admin%20":            "required",
		"GET a //admin":              "required",
		"GET a /shop/a%2Fb":          "optional",
		"GET a /shop/a;b":            "optional",
		"GET a /shop/a\\b":           "optional",
		"GET a /shop/%C0%AE":         "required",
		"GET a /shop/%25252e%25252e": "required",
		"GET a /me;a/b":              "required",
		"GET a //host/admin":         "required",
		"GET a /page;jsessionid=1":   "none",
		"GET a /users/7/avatar":      "none",
		"GET a /users/7/keys/1":      "revoked_only",
		"GET a /users/7/keys":        "revoked_only",
		"GET a /users/7/8/keys":      "none",
		"GET a /Users/7/keys.json":   "revoked_only",
		"GET a /users/7%2F8/keys":    "revoked_only",
		"GET a /users//keys":         "revoked_only",
		"HEAD a /me":                 "required",
		"get a /me":                  "required",
		"GET a /me/":                 "required",
		"GET X.Inside.Example.:80 /": "required",
		"GET [::1]:80 /":             "required",
		"GET a /shop/../admin":       "refused",
		"GET a /shop/%2E%2e":         "refused",
		"GET a /shop/..;x/admin":     "refused",
		"GET a /shop/%252e%252e/%25": "refused",
		"GET a /shop/%zz":            "refused",
		"GET a /shop/%0A":            "refused",
		"GET a /admin#/shop":         "refused",
		"OPTIONS a *":                "refused",
	} {
		parts := strings.Fields(request)
		got := "refused"
		if rule := router.Match(parts[0], parts[1], parts[2]); rule != nil {
			got = string(rule.Auth)
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", request, got, want)
		}
	}
}

func TestANearMissAddsDemandsOnly(t *testing.T) {
	router := NewRouter(&Policy{WhenStale: StaleAllow, Routes: []Route{
		{Prefix: "/pay/", Auth: AuthRequired, Issuers: []string{"staff"}, WhenStale: StaleDeny},
		{Prefix: "/open/", Auth: AuthNone},
	}})
	for _, path := range []string{"/pay/x", "/PAY/x", "/pay;v=1/x"} {
		if rule := router.Match("GET", "", path); rule.Accepts("shop") || !rule.Accepts("staff") || rule.AllowStale {
			t.Errorf("%s escapes its route", path)
		}
	}
	if rule := router.Match("GET", "", "/OPEN/x"); rule.Auth != AuthRequired || !rule.Accepts("shop") || !rule.AllowStale {
		t.Errorf("/OPEN/x got %+v", rule)
	}
}

func TestLimitsFor(t *testing.T) {
	issuer := &Issuer{Limits: Limits{Leeway: time.Minute}, Earlier: []Era{{Until: 100, Limits: Limits{Leeway: time.Second, TokenLifetime: time.Hour}}}}
	for issuedAt, want := range map[int64]string{100: "1s 1h0m0s", 101: "1m0s 0s", 0: "1s 0s"} {
		limits := issuer.LimitsFor(issuedAt)
		if got := limits.Leeway.String() + " " + limits.TokenLifetime.String(); got != want {
			t.Errorf("issued at %d: got %s, want %s", issuedAt, got, want)
		}
	}
}

func TestIsOrdinaryNeverContradictsMatch(t *testing.T) {
	router := NewRouter(&Policy{Routes: []Route{
		{Path: "/api/Login", Auth: AuthNone}, {Prefix: "/staff", Auth: AuthRequired, Issuers: []string{"staff"}}, {Prefix: "/api/", Auth: AuthRequired},
	}})
	for path, want := range map[string]bool{
		"/orders/42": true, "/api/Orders/a.json": true, "/s": true,
		"/api/Login": false, "/STAFF/x": false, "/%73taff": false, "/a/../staff": false, "//staff": false, "x/y": false, "": false,
	} {
		if IsOrdinary(router, path) != want || (want && !router.Match("GET", "", path).Ordinary) {
			t.Errorf("%q: want %v", path, want)
		}
	}
}

func TestARouteThatRevokesAppliesToEachSpellingOfItsPath(t *testing.T) {
	router := NewRouter(&Policy{Routes: []Route{
		{Path: "/users/sign_out", Auth: AuthRequired, Action: ActionLogout, Forward: true},
		{Path: "/users/sign_out.html", Auth: AuthRequired},
		{Path: "/users/me", Auth: AuthRequired, OnSuccess: &OnSuccess{Reason: "me"}},
		{Path: "/users/{id}", HasSegments: true, Auth: AuthRequired, OnSuccess: &OnSuccess{Reason: "id"}},
		{Path: "/api/out", Auth: AuthRequired, Action: ActionLogoutAll},
		{Prefix: "/api/", Auth: AuthRequired, Audiences: []string{"api"}},
	}})
	for path, want := range map[string]string{
		"/users/sign_out": "logout", "/users/sign_out.json": "logout", "/Users/sign_out/": "logout", "//users/sign_out": "logout", "/users/sign_out;a": "logout",
		"/users/sign_out.html": "", "/users/sign_outs": "id", "/users/me.json": "me", "/users/me.smith@a.test": "id", "/users/7/": "id", "/users/7/posts": "", "/api/out/": "refused",
	} {
		got := "refused"
		if rule := router.Match("DELETE", "", path); rule != nil && rule.OnSuccess != nil {
			got = rule.OnSuccess.Reason
		} else if rule != nil {
			got = string(rule.Route.Action)
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

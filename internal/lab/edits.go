package lab

import "strings"

// WithOpenRoute returns the policy text with one more path that needs no token.
func WithOpenRoute(policy, path string) string {
	return strings.Replace(policy, "\nroutes:\n", "\nroutes:\n  - {path: "+path+", auth: none}\n", 1)
}

// WithSessions returns the edits that turn tracking on, with these settings.
func WithSessions(settings string) []string {
	return []string{
		"\nroutes:\n", "\nsessions: {" + settings + "}\nroutes:\n  - {path: /auth/sessions, action: sessions}\n  - {prefix: /auth/sessions/, action: end_session}\n",
		"{path: /auth/refresh,", "{path: /auth/refresh, rotating: true,",
	}
}

// WithSources returns the edit that gives an example policy these sources.
func WithSources(sources ...string) []string {
	return []string{"\nroutes:", "\nsources:\n  - " + strings.Join(sources, "\n  - ") + "\nroutes:"}
}

// OnIssuer returns the edit that adds a setting to an example policy's issuer.
func OnIssuer(setting string) []string {
	return []string{"    max_token_lifetime:", "    " + setting + "\n    max_token_lifetime:"}
}

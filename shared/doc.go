// Package shared is the core that every gateway runs. Its packages, in reading order:
//
//   - token: takes a JWT apart and checks its signature.
//   - policy: what the operator asked for, and which route a request is on.
//   - revocation: the list of what is revoked.
//   - check: one request in, one verdict out. Its helpers are in internal: cache, find, verify, outbox and stats.
//   - feed: keeps a remote gateway's policy and list current.
//   - inproxy: what the Traefik plugin and the Envoy module have in common.
//   - throttle: limits how often a slow job runs.
//   - textfile: reads files as people save them.
//
// Traefik interprets this code with Yaegi, so it uses the standard library alone and
// plain Go: no generics, no min, max or clear, no range over numbers, no custom JSON
// methods, and no select, whose cases Yaegi shares between goroutines.
package shared

// Package find says which tokens a request has.
package find

import "net/http"

// Request has the parts of a request that may hold tokens.
type Request struct {
	Header http.Header
	// Query is undecoded.
	Query string
	Body  []byte
}

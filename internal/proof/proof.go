// Package proof does the work of "rescind prove". It shows through a real gateway that access ends, and that
// whoever should still get in does. ProveRoute does that for one token, and a Drill for each way in which an
// application ends access.
//
// No report or error has a password, a token or a value from the environment.
package proof

import (
	"bufio"
	"context"
	"io"
	"net/http"
)

// Needs are what a proof works with.
type Needs struct {
	// HTTP calls the gateway and the mailbox. It must not follow redirects.
	HTTP *http.Client
	// API calls Rescind's, with a body and a reply that are JSON.
	API func(ctx context.Context, method, path string, body, reply any) error
	// Questions to the operator go to Prompts, and Answers has a line for each.
	Prompts io.Writer
	Answers *bufio.Reader
	// Progress hears what is under way.
	Progress func(name string)
}

package cache

import (
	"context"
	"sync"
)

// Request is a request under way, with one token that it was admitted on.
type Request struct {
	Entry *Entry
	End   *context.CancelFunc
}

// OpenRequests holds requests whatever becomes of their tokens in the cache. Its zero value is empty.
type OpenRequests struct {
	requests sync.Map
}

// Open adds a request.
func Open(open *OpenRequests, r Request) {
	open.requests.Store(r, nil)
}

// Close removes a request.
func Close(open *OpenRequests, r Request) {
	open.requests.Delete(r)
}

// All returns the requests that are open.
func (open *OpenRequests) All() []Request {
	var all []Request
	open.requests.Range(func(key, _ any) bool {
		all = append(all, key.(Request))
		return true
	})
	return all
}

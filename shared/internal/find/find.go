// Package find says which tokens a request has, and which of its parts decide that.
package find

import (
	"net/http"
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

const (
	// MaxTokens bounds the signature checks that one request can cause.
	MaxTokens = 8
	// ShortestToken is less than a header, a payload and the shortest signature.
	ShortestToken = 64
)

// Request has the parts of a request that may hold tokens.
type Request struct {
	Header http.Header
	// Path and Query are undecoded.
	Path, Query string
	Body        []byte
}

// Candidate is a text that the upstream might take for a token.
type Candidate struct {
	Raw string
	// Lenient is set if it need not pass, and only must not be revoked.
	Lenient bool
}

// Tokens returns the candidates in some places of a request. It reports false if there are too many to judge.
//
// A value that is offered as a token must pass. A token that is wrapped in a value is lenient, unless it is
// the first. It counts only if its iss is among the issuers, where "" stands for any. With allLenient,
// every value is taken for a wrapping, and no token must pass.
func Tokens(places []policy.Place, r *Request, issuers map[string]bool, allLenient bool) ([]Candidate, bool) {
	v := valuesIn(places, r)
	if v.isFull() {
		return nil, false
	}
	var found []Candidate
	if allLenient {
		v.wrapped = append(v.offered, v.wrapped...)
		v.offered = nil
	}
	for _, raw := range v.offered {
		found = append(found, Candidate{Raw: raw})
	}
	for _, text := range v.wrapped {
		tokens, complete := token.Search(text)
		if !complete {
			return nil, false
		}
		for _, raw := range tokens {
			if !isAmong(raw, found) && isOurs(raw, issuers) {
				found = append(found, Candidate{Raw: raw, Lenient: allLenient || len(found) > 0})
			}
		}
	}
	if len(found) > MaxTokens {
		return nil, false
	}
	return found, true
}

// Offered returns the values in some places that are offered as tokens. It opens no wrapping.
func Offered(places []policy.Place, r *Request) []string {
	return valuesIn(places, r).offered
}

// isOurs reports whether the token's issuer is configured, or cannot be read.
func isOurs(raw string, issuers map[string]bool) bool {
	iss, known := token.IssuerOf(raw)
	return !known || issuers[iss] || issuers[""]
}

// isAmong reports whether a wrapped token has been found already. One that must pass covers every signature.
func isAmong(raw string, found []Candidate) bool {
	signed := raw[:strings.LastIndex(raw, ".")+1]
	for _, other := range found {
		if other.Raw == raw || (!other.Lenient && strings.HasPrefix(other.Raw, signed)) {
			return true
		}
	}
	return false
}

package token

import (
	"strings"
	"sync"
	"sync/atomic"
)

// All the tokens of one key have the same header, so what has been read of the last few is kept.
// Anyone can send others, and gains only that these are read again.
const (
	maxKnownHeaders = 256
	maxKnownLength  = 512
)

var (
	knownHeaders = &sync.Map{} // From a header in base64, to an *Unverified with nothing else.
	headersRead  = &atomic.Int64{}
)

// readHeader returns a token that has only what its header says.
func readHeader(part string) (*Unverified, error) {
	data, err := base64URL.DecodeString(part)
	if err != nil {
		return nil, errShape
	}
	header, err := decodeJSON(data)
	if err != nil {
		return nil, err
	}
	if _, found := header["crit"]; found {
		return nil, errCritical
	}
	algorithm, algorithmOK := optionalString(header["alg"])
	keyID, keyIDOK := optionalString(header["kid"])
	mediaType, typeOK := optionalString(header["typ"])
	if !algorithmOK || !keyIDOK || !typeOK {
		return nil, errHeader
	}
	t := &Unverified{Algorithm: algorithm, KeyID: keyID, Type: strings.TrimPrefix(strings.ToLower(mediaType), "application/")}
	if len(part) <= maxKnownLength {
		keepHeader(strings.Clone(part), t)
	}
	return t, nil
}

func keepHeader(part string, t *Unverified) {
	if headersRead.Add(1)%maxKnownHeaders == 0 {
		knownHeaders.Range(func(other, _ any) bool {
			knownHeaders.Delete(other)
			return true
		})
	}
	knownHeaders.Store(part, t)
}

func optionalString(value any) (string, bool) {
	if value == nil {
		return "", true
	}
	text, ok := value.(string)
	return text, ok
}

package find

import (
	"net/url"
	"strconv"
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

const (
	// MaxTokens bounds the signature checks that one request can cause.
	MaxTokens = 8
	// ShortestToken is less than a header, a payload and the shortest signature.
	ShortestToken = 64
	// MaxChunks is more than fit in the headers that a gateway takes.
	MaxChunks = 32

	// protocolHeader is the only one that a browser's WebSocket can put a token in, among other words.
	protocolHeader = "Sec-Websocket-Protocol"
)

// A Values is everything in some places of a request that an upstream might take a token from.
// Upstreams parse in many ways, so it errs towards too much.
type Values struct {
	// plain are offered as tokens, and wrapped may have some inside.
	Plain, Wrapped []string
	TooMuch        bool
}

// IsTooMuch is true once Gather may have stopped early.
func IsTooMuch(h *Values) bool {
	return h.TooMuch || len(h.Plain) > MaxTokens || len(h.Wrapped) > 2*MaxTokens
}

func Gather(places []policy.Place, r *Request) *Values {
	// Envoy joins repeated Cookie headers with commas.
	return GatherWith(places, r, strings.Join(r.Header["Cookie"], ";"))
}

// GatherWith looks at these cookies in place of the request's.
func GatherWith(places []policy.Place, r *Request, cookies string) *Values {
	h := &Values{}
	for _, place := range places {
		if name := place.Header; name != "" && name != protocolHeader && place.Field == "" {
			addCredential(h, strings.Join(r.Header[name], ","))
		} else if place.Cookie == "" || cookies != "" {
			h.addPlace(place, r, cookies)
		}
	}
	return h
}

func (h *Values) addPlace(place policy.Place, r *Request, cookies string) {
	switch {
	case place.Header == protocolHeader:
		h.wrap(strings.Join(r.Header[place.Header], ","))
	case place.Header != "":
		h.addField(strings.Join(r.Header[place.Header], ","), place.Field)
	case place.Cookie != "":
		h.addPairs(cookies, ";,", place.Cookie, place.Field, url.PathUnescape)
	case place.Query != "":
		h.addPairs(r.Query, "&;", place.Query, place.Field, url.QueryUnescape)
	default:
		h.addBodyField(r, place.Body)
	}
}

func (h *Values) wrap(text string) {
	if len(text) >= ShortestToken {
		h.Wrapped = append(h.Wrapped, text)
	}
}

// addField takes a value that is JSON, which may be in base64.
func (h *Values) addField(value, field string) {
	h.wrap(value)
	addCredential(h, token.FieldOf(value, field))
}

// addCredential takes a token that is bare or follows a scheme. Under a scheme other than Bearer,
// what cannot be a JWT may still wrap one, as Basic credentials do.
func addCredential(h *Values, value string) {
	value = strings.TrimSpace(value)
	scheme, credential, hasScheme := strings.Cut(value, " ")
	switch {
	case value == "" || strings.EqualFold(value, "Bearer"):
	case !hasScheme || strings.ContainsAny(scheme, ".,"):
		h.Plain = append(h.Plain, value)
	case strings.EqualFold(scheme, "Bearer"):
		h.Plain = append(h.Plain, strings.TrimSpace(credential))
	case strings.Contains(credential, "."):
		h.Plain = append(h.Plain, strings.TrimSpace(credential))
		h.wrap(value)
	default:
		h.wrap(value)
	}
}

// addPairs takes "name=value" pairs. All upstreams end one at the first of the separators, and some at the second.
func (h *Values) addPairs(pairs, separators, name, field string, unescape func(string) (string, error)) {
	folded := FoldName(name)
	var chunks map[int][]string
	for pairs != "" && !IsTooMuch(h) {
		pair, from := pairs, pairs
		if end := strings.IndexAny(pairs, separators); end >= 0 {
			pair = pairs[:end]
		}
		pairs = strings.TrimLeft(pairs[len(pair):], separators)
		if !strings.Contains(pair, "%") && !strings.Contains(FoldName(pair), folded) {
			continue
		}

		key, value, _ := strings.Cut(pair, "=")
		key = strings.TrimSpace(key)
		whole := ""
		if strings.Contains(pair, "=") {
			whole = wholeValue(from, separators[:1])
		}
		if number := chunkNumber(decodeValue(key, unescape), folded); number >= 0 {
			if chunks == nil {
				chunks = map[int][]string{}
			}
			chunks[number] = append(chunks[number], whole)
			h.TooMuch = h.TooMuch || number == MaxChunks
		} else if key != name {
			h.addLookalikes(pair, whole, name, unescape)
		} else if field != "" {
			h.addField(decodeValue(whole, unescape), field)
		} else if addCredential(h, decodeValue(value, unescape)); whole != value || strings.Contains(value, "%") {
			h.wrap(whole)
		}
	}
	if chunks != nil {
		h.addChunks(chunks, field, unescape)
	}
}

// wholeValue returns the first pair's value as the most lenient upstream reads it. Quotes may hold a separator.
func wholeValue(pairs, separator string) string {
	_, value, _ := strings.Cut(pairs, "=")
	whole, rest, _ := strings.Cut(value, separator)
	if quoted := strings.TrimSpace(whole); strings.HasPrefix(quoted, `"`) && rest != "" && (len(quoted) == 1 || !strings.HasSuffix(quoted, `"`) || strings.HasSuffix(quoted, `\"`)) {
		return value
	}
	return whole
}

// chunkNumber returns N for "name.N", and otherwise -1.
func chunkNumber(key, folded string) int {
	key = FoldName(key)
	if !strings.HasPrefix(key, folded+"-") {
		return -1
	}
	number, err := strconv.Atoi(key[len(folded)+1:])
	if err != nil {
		return -1
	}
	return number
}

// addChunks joins a value that was too long for one cookie. If a name is there twice, some upstreams
// take the first, and some the last. Some decode each chunk, and some what they have joined.
func (h *Values) addChunks(chunks map[int][]string, field string, unescape func(string) (string, error)) {
	var first, last, decoded string
	for number := 0; number < MaxChunks; number++ {
		if values := chunks[number]; values != nil {
			first += strings.Trim(values[0], ` "`)
			last += strings.Trim(values[len(values)-1], ` "`)
			decoded += decodeValue(values[0], unescape)
		}
	}
	if field != "" {
		addCredential(h, token.FieldOf(decoded, field))
	}
	if h.wrap(first); last != first {
		h.wrap(last)
	}
}

// addLookalikes takes a pair that is not the named one, but that some upstream would take for it.
func (h *Values) addLookalikes(pair, whole, name string, unescape func(string) (string, error)) {
	parts := strings.Split(pair, "=")
	for i := 1; i < len(parts); i++ {
		if !resembles(decodeValue(parts[i-1], unescape), name) {
			continue
		}
		// A backslash may hide the dots from us, as Python's octal escapes do.
		value := decodeValue(parts[i], unescape)
		if len(pair) > ShortestToken && (strings.Count(value, ".") >= 2 || strings.Contains(value, "\\")) {
			addCredential(h, value)
		}
		h.wrap(whole)
	}
}

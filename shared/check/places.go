package check

import (
	"net/url"
	"strconv"
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

const (
	// maxTokens bounds the signature checks that one request can cause.
	maxTokens = 8
	// shortestToken is less than a header, a payload and the shortest signature.
	shortestToken = 64
	// maxChunks is more than fit in the headers that a gateway takes.
	maxChunks = 32

	// protocolHeader is the only one that a browser's WebSocket can put a token in, among other words.
	protocolHeader = "Sec-Websocket-Protocol"
)

// A haul is everything in some places of a request that an upstream might take a token from.
// Upstreams parse in many ways, so it errs towards too much.
type haul struct {
	// plain are offered as tokens, and wrapped may have some inside.
	plain, wrapped []string
	tooMuch        bool
}

// isTooMuch is true once gather may have stopped early.
func isTooMuch(h *haul) bool {
	return h.tooMuch || len(h.plain) > maxTokens || len(h.wrapped) > 2*maxTokens
}

func gather(places []policy.Place, r *Request) *haul {
	// Envoy joins repeated Cookie headers with commas.
	return gatherWith(places, r, strings.Join(r.Header["Cookie"], ";"))
}

// gatherWith looks at these cookies in place of the request's.
func gatherWith(places []policy.Place, r *Request, cookies string) *haul {
	h := &haul{}
	for _, place := range places {
		if name := place.Header; name != "" && name != protocolHeader && place.Field == "" {
			addCredential(h, strings.Join(r.Header[name], ","))
		} else if place.Cookie == "" || cookies != "" {
			h.addPlace(place, r, cookies)
		}
	}
	return h
}

func (h *haul) addPlace(place policy.Place, r *Request, cookies string) {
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

func placesOf(p *policy.Policy, route *policy.Route) []policy.Place {
	if len(route.Places) > 0 {
		return route.Places
	}
	return p.Places
}

func (h *haul) wrap(text string) {
	if len(text) >= shortestToken {
		h.wrapped = append(h.wrapped, text)
	}
}

// addField takes a value that is JSON, which may be in base64.
func (h *haul) addField(value, field string) {
	h.wrap(value)
	addCredential(h, token.FieldOf(value, field))
}

// addCredential takes a token that is bare or follows a scheme. Under a scheme other than Bearer,
// what cannot be a JWT may still wrap one, as Basic credentials do.
func addCredential(h *haul, value string) {
	value = strings.TrimSpace(value)
	scheme, credential, hasScheme := strings.Cut(value, " ")
	switch {
	case value == "" || strings.EqualFold(value, "Bearer"):
	case !hasScheme || strings.ContainsAny(scheme, ".,"):
		h.plain = append(h.plain, value)
	case strings.EqualFold(scheme, "Bearer"):
		h.plain = append(h.plain, strings.TrimSpace(credential))
	case strings.Contains(credential, "."):
		h.plain = append(h.plain, strings.TrimSpace(credential))
		h.wrap(value)
	default:
		h.wrap(value)
	}
}

// addPairs takes "name=value" pairs. All upstreams end one at the first of the separators, and some at the second.
func (h *haul) addPairs(pairs, separators, name, field string, unescape func(string) (string, error)) {
	folded := foldName(name)
	var chunks map[int][]string
	for pairs != "" && !isTooMuch(h) {
		pair, from := pairs, pairs
		if end := strings.IndexAny(pairs, separators); end >= 0 {
			pair = pairs[:end]
		}
		pairs = strings.TrimLeft(pairs[len(pair):], separators)
		if !strings.Contains(pair, "%") && !strings.Contains(foldName(pair), folded) {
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
			h.tooMuch = h.tooMuch || number == maxChunks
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
	key = foldName(key)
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
func (h *haul) addChunks(chunks map[int][]string, field string, unescape func(string) (string, error)) {
	var first, last, decoded string
	for number := 0; number < maxChunks; number++ {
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
func (h *haul) addLookalikes(pair, whole, name string, unescape func(string) (string, error)) {
	parts := strings.Split(pair, "=")
	for i := 1; i < len(parts); i++ {
		if !resembles(decodeValue(parts[i-1], unescape), name) {
			continue
		}
		// A backslash may hide the dots from us, as Python's octal escapes do.
		value := decodeValue(parts[i], unescape)
		if len(pair) > shortestToken && (strings.Count(value, ".") >= 2 || strings.Contains(value, "\\")) {
			addCredential(h, value)
		}
		h.wrap(whole)
	}
}

package find

import (
	"bytes"
	"encoding/json"
	"net/url"
	"strconv"
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

const (
	// MaxChunks is more cookies than fit in the headers that a gateway takes.
	MaxChunks = 32
	// protocolHeader is the only one in which a browser's WebSocket can send a token, among other words.
	protocolHeader = "Sec-Websocket-Protocol"
)

// values are the texts in some places of a request that an upstream might take a token from.
// Upstreams parse in many ways, so in doubt a text is included.
type values struct {
	// offered are given as tokens, and wrapped may have tokens inside.
	offered, wrapped []string
	tooManyParts     bool
}

func valuesIn(places []policy.Place, r *Request) *values {
	v, readsBody := &values{}, false
	for _, place := range places {
		switch {
		case place.Header != "":
			v.addHeader(strings.Join(r.Header[place.Header], ","), place)
		case place.MoreCookies != "":
			v.addParts(strings.Join(r.Header["Cookie"], ";"), place.Cookies())
		case place.Cookie != "":
			// Envoy joins repeated Cookie headers with commas.
			v.addPairs(strings.Join(r.Header["Cookie"], ";"), ";,", place.Cookie, place.Field, url.PathUnescape)
		case place.Query != "":
			v.addPairs(r.Query, "&;", place.Query, place.Field, url.QueryUnescape)
		case place.Segment != 0:
			v.addCredential(policy.Segment(r.Path, place.Segment))
		default:
			readsBody = true
			v.addBodyField(r, place.Body, "")
			if outer, inner, isNested := strings.Cut(place.Body, "."); isNested && outer != "" && inner != "" {
				v.addBodyField(r, outer, inner)
			}
		}
	}
	if readsBody && bytes.HasPrefix(jsonOf(r), []byte("[")) {
		v.addWrapped(string(r.Body)) // It may be a batch of requests.
	}
	return v
}

// jsonOf returns the body from where its JSON would begin.
func jsonOf(r *Request) []byte {
	return bytes.TrimLeft(bytes.TrimPrefix(r.Body, []byte("\ufeff")), " \t\r\n")
}

// isFull reports whether there are too many values to judge. No more are looked for then.
func (v *values) isFull() bool {
	return v.tooManyParts || len(v.offered) > MaxTokens || len(v.wrapped) > 2*MaxTokens
}

func (v *values) addHeader(value string, place policy.Place) {
	switch {
	case place.Header == protocolHeader:
		v.addWrapped(value)
	case place.Field != "":
		v.addField(value, place.Field)
	default:
		v.addCredential(value)
	}
}

func (v *values) addWrapped(text string) {
	if len(text) >= ShortestToken {
		v.wrapped = append(v.wrapped, text)
	}
}

// addField takes a value that is JSON, which may be in base64.
func (v *values) addField(value, field string) {
	v.addWrapped(value)
	v.addCredential(token.FieldOf(value, field))
}

// addCredential takes a token that is bare or follows a scheme. Under a scheme other than Bearer,
// what cannot be a JWT may still wrap one, as Basic credentials do.
func (v *values) addCredential(value string) {
	value = strings.TrimSpace(value)
	scheme, credential, hasScheme := strings.Cut(value, " ")
	switch {
	case value == "" || strings.EqualFold(value, "Bearer"):
	case !hasScheme || strings.ContainsAny(scheme, ".,"):
		v.offered = append(v.offered, value)
	case strings.EqualFold(scheme, "Bearer"):
		v.offered = append(v.offered, strings.TrimSpace(credential))
	case strings.Contains(credential, "."):
		v.offered = append(v.offered, strings.TrimSpace(credential))
		v.addWrapped(value)
	default:
		v.addWrapped(value)
	}
}

// addPairs takes "name=value" pairs. All upstreams end one at the first of the separators, and some at the second.
func (v *values) addPairs(text, separators, name, field string, unescape func(string) (string, error)) {
	folded := Folder.Replace(name)
	if !strings.Contains(text, "%") && !strings.Contains(Folder.Replace(text), folded) {
		return
	}
	p := &pairs{name: name, folded: folded, field: field, separator: separators[:1], unescape: unescape, chunks: map[int][]string{}}
	for text != "" && !v.isFull() {
		pair := text
		if end := strings.IndexAny(text, separators); end >= 0 {
			pair = text[:end]
		}
		if strings.Contains(pair, "%") || strings.Contains(Folder.Replace(pair), folded) {
			v.addPair(p, pair, text)
		}
		text = strings.TrimLeft(text[len(pair):], separators)
	}
	if len(p.chunks) > 0 {
		v.addChunks(p.chunks, field, unescape)
	}
}

// pairs says what to look for among pairs, and collects the chunks by their numbers.
type pairs struct {
	name, folded, field, separator string
	unescape                       func(string) (string, error)
	chunks                         map[int][]string
}

// addPair takes one pair, and the text that begins with it.
func (v *values) addPair(p *pairs, pair, text string) {
	key, value, hasValue := strings.Cut(pair, "=")
	key = strings.TrimSpace(key)
	whole := ""
	if hasValue {
		whole = wholeValue(text, p.separator)
	}
	number := chunkNumber(decodeValue(key, p.unescape), p.folded)
	switch {
	case number >= 0:
		p.chunks[number] = append(p.chunks[number], whole)
		v.tooManyParts = v.tooManyParts || number == MaxChunks
	case key != p.name:
		v.addLookalikes(pair, whole, p.name, p.unescape)
	case p.field != "":
		v.addField(decodeValue(whole, p.unescape), p.field)
	default:
		v.addCredential(decodeValue(value, p.unescape))
		if whole != value || strings.Contains(value, "%") {
			v.addWrapped(whole)
		}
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
	key = Folder.Replace(key)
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
func (v *values) addChunks(chunks map[int][]string, field string, unescape func(string) (string, error)) {
	var first, last, decoded string
	for number := 0; number < MaxChunks; number++ {
		if texts := chunks[number]; texts != nil {
			first += strings.Trim(texts[0], ` "`)
			last += strings.Trim(texts[len(texts)-1], ` "`)
			decoded += decodeValue(texts[0], unescape)
		}
	}
	if field != "" {
		v.addCredential(token.FieldOf(decoded, field))
	}
	v.addWrapped(first)
	if last != first {
		v.addWrapped(last)
	}
}

// addLookalikes takes a pair that is not the named one, but that some upstream would take for it.
func (v *values) addLookalikes(pair, whole, name string, unescape func(string) (string, error)) {
	parts := strings.Split(pair, "=")
	for i := 1; i < len(parts); i++ {
		if !resembles(decodeValue(parts[i-1], unescape), name) {
			continue
		}
		// A backslash may hide the dots from us, as Python's octal escapes do.
		value := decodeValue(parts[i], unescape)
		if len(pair) > ShortestToken && (strings.Count(value, ".") >= 2 || strings.Contains(value, "\\")) {
			v.addCredential(value)
		}
		v.addWrapped(whole)
	}
}

// addBodyField reads the body both as a form and as JSON, and the query too. Upstreams
// ignore the media type, merge the query with the body, and differ over repeated names.
// If inner is set, the field holds an object, and the token is in that one's field.
func (v *values) addBodyField(r *Request, name, inner string) {
	v.addPairs(r.Query, "&;", name, inner, url.QueryUnescape)
	v.addPairs(string(r.Body), "&;", name, inner, url.QueryUnescape)

	decoder := json.NewDecoder(bytes.NewReader(jsonOf(r)))
	if opening, err := decoder.Token(); err != nil || opening != json.Delim('{') {
		return
	}
	for decoder.More() && !v.isFull() {
		key, err := decoder.Token()
		var value json.RawMessage
		if err != nil || decoder.Decode(&value) != nil {
			v.addCredential("{broken}")
			return
		}
		if field, _ := key.(string); Folder.Replace(field) == Folder.Replace(name) || strings.EqualFold(field, name) {
			text := string(value) // What is not a string is a malformed token.
			_ = json.Unmarshal(value, &text)
			if inner == "" {
				v.addCredential(text)
			} else {
				v.addField(text, inner)
			}
		}
	}
}

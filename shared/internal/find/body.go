package find

import (
	"bytes"
	"encoding/json"
	"net/url"
	"strings"
)

// addBodyField reads the body both as a form and as JSON, and the query too. Upstreams
// ignore the media type, merge the query with the body, and differ over repeated names.
func (v *values) addBodyField(r *Request, name string) {
	v.addPairs(r.Query, "&;", name, "", url.QueryUnescape)
	v.addPairs(string(r.Body), "&;", name, "", url.QueryUnescape)

	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(r.Body, []byte("\ufeff"))))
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
			v.addCredential(text)
		}
	}
}

// Package field finds a named value in a request's body. Applications read bodies in many ways, so it
// returns all that one of them might take for the field, and says which is beyond doubt.
package field

import (
	"bytes"
	"encoding/json"
	"net/url"
	"strings"

	"github.com/rescind/rescind/shared/internal/find"
)

// Value is what an application might take for a field.
type Value struct {
	// Text is set for a string, a number or a boolean. For anything else, Opaque is.
	Text   string
	Opaque bool
	// Exact is set if it is there under the very name, and nothing else resembles that.
	Exact bool
}

// InJSON takes a valid document. A dot in the name leads into an object. Null counts as absent.
func InJSON(document []byte, name string) []Value {
	decoder := json.NewDecoder(bytes.NewReader(document))
	if opening, _ := decoder.Token(); opening != json.Delim('{') {
		return []Value{{Opaque: true}} // It may be a batch, a patch, or JSON in a string.
	}
	var found []Value
	wanted, matches := find.Folder.Replace(name), 0
	for decoder.More() {
		token, _ := decoder.Token()
		var raw json.RawMessage
		if decoder.Decode(&raw) != nil {
			return []Value{{Opaque: true}}
		}
		key, _ := token.(string)
		folded := find.Folder.Replace(key)
		switch {
		case folded == wanted || strings.EqualFold(key, name):
			found = append(found, marked(scalar(raw), key == name)...)
		case !strings.HasPrefix(wanted, folded+"-") || name[len(key)] != '.':
			continue
		case string(raw) != "null":
			found = append(found, marked(InJSON(raw, name[len(key)+1:]), strings.HasPrefix(name, key))...)
		}
		matches++
	}
	return marked(found, matches == 1)
}

func scalar(raw json.RawMessage) []Value {
	text := string(raw)
	if text == "null" {
		return nil
	} else if raw[0] == '{' || raw[0] == '[' {
		return []Value{{Opaque: true}}
	}
	_ = json.Unmarshal(raw, &text) // A number stays as it was written.
	return []Value{{Text: text, Exact: true}}
}

// marked leaves values exact only if exact is set.
func marked(values []Value, exact bool) []Value {
	for i := range values {
		values[i].Exact = values[i].Exact && exact
	}
	return values
}

// InForm takes a form or a query. For user.email it also takes user[email]. A browser sends every field of
// a form, so an empty one counts as absent.
func InForm(form, name string) []Value {
	var found []Value
	first, rest, isNested := strings.Cut(name, ".")
	wanted, bracketed, matches, last := strings.Trim(find.Folder.Replace(name), "-"), name, 0, ""
	if isNested {
		bracketed = first + "[" + strings.ReplaceAll(rest, ".", "][") + "]"
	}
	// Some applications end a pair at a semicolon too.
	for _, pair := range strings.Split(strings.ReplaceAll(form, ";", "&"), "&") {
		key, value, _ := strings.Cut(pair, "=")
		key, _ = url.QueryUnescape(key)
		key, _, _ = strings.Cut(key, "\x00")
		folded := strings.Trim(find.Folder.Replace(strings.ReplaceAll(key, "][", ".")), "-")
		if folded != wanted && (!strings.Contains(key, "[") || !strings.HasPrefix(folded, wanted+"-")) {
			continue
		}
		matches++
		last = pair
		if text, err := url.QueryUnescape(value); err != nil {
			found = append(found, Value{Opaque: true})
		} else if text != "" {
			found = append(found, Value{Text: text, Exact: key == name || key == bracketed})
		}
	}
	return marked(found, matches == 1 && !strings.Contains(form, last+";"))
}

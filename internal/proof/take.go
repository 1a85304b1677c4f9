package proof

import (
	"bytes"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rescind/rescind/internal/yamlfile"
)

// A take finds one value in a reply, or in a mail.
type take struct {
	name string
	// Either from is reply, cookie or header, with a key; or there is a pattern.
	from, key string
	pattern   *regexp.Regexp
}

var (
	valueName = regexp.MustCompile(`^[a-z][a-z0-9_]*$`)
	place     = regexp.MustCompile(`^(reply|cookie|header)\.(\S+)$`)
	ownNames  = []string{"url", "user", "password", "new_password"}
)

func readTakes(v yamlfile.Value, fromMail bool) (takes []take) {
	f := v.Fields()
	for _, name := range f.Names {
		item, t := f.Get(name), take{name: name}
		if !valueName.MatchString(name) || slices.Contains(ownNames, name) {
			item.Fail("must be a name in lower case, and none of %v", ownNames)
		}
		if item.IsMapping() {
			t.pattern = readPattern(item)
		} else if match := place.FindStringSubmatch(item.Text()); fromMail {
			item.Fail("must be {match: PATTERN}, since a mail is plain text")
		} else if match == nil {
			item.Fail("must be reply.FIELD, cookie.NAME, header.NAME or {match: PATTERN}")
		} else {
			t.from, t.key = match[1], match[2]
		}
		takes = append(takes, t)
	}
	if fromMail && takes == nil {
		v.Fail("is missing; say what to take from the mail, as in take: {code: {match: 'code=(\\w+)'}}")
	}
	return takes
}

func readPattern(v yamlfile.Value) *regexp.Regexp {
	f := v.Fields()
	defer f.Done()
	pattern, err := regexp.Compile(f.Get("match").Text())
	if err != nil {
		f.Get("match").Fail("%v", err)
	} else if pattern.NumSubexp() != 1 {
		f.Get("match").Fail("needs one group in ( ), around the text to take")
	}
	return pattern
}

// find returns "" if the reply has no such value.
func (t take) find(r *reply) string {
	switch t.from {
	case "reply":
		return fieldOf(r.body, t.key)
	case "header":
		return strings.TrimPrefix(r.header.Get(t.key), "Bearer ")
	case "cookie":
		value := "" // As in a browser, the last one counts.
		for _, cookie := range (&http.Response{Header: r.header}).Cookies() {
			if cookie.Name == t.key {
				value = cookie.Value
			}
		}
		return value
	}
	if match := t.pattern.FindStringSubmatch(r.header.Get("Location") + "\n" + string(r.body)); match != nil {
		return match[1]
	}
	return ""
}

func (t take) String() string {
	if t.pattern != nil {
		return "match for " + t.pattern.String()
	}
	return t.from + "." + t.key
}

// fieldOf returns a text or a number in JSON. The path has names and positions, with dots between.
func fieldOf(body []byte, path string) string {
	data := decode(body)
	for name := range strings.SplitSeq(path, ".") {
		list, _ := data.([]any)
		object, _ := data.(map[string]any)
		if i, err := strconv.Atoi(name); err == nil && i >= 0 && i < len(list) {
			data = list[i]
		} else {
			data = object[name]
		}
	}
	if number, ok := data.(json.Number); ok {
		return number.String()
	}
	found, _ := data.(string)
	return found
}

// decode returns nil for a body that is not JSON.
func decode(body []byte) (data any) {
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.UseNumber()
	_ = decoder.Decode(&data)
	return data
}

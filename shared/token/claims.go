package token

import (
	"encoding/json"
	"math"
	"sort"
	"strconv"
	"strings"
)

// Claims is a token's payload.
//
// A name is first looked up as it stands, so "https://example.com/tenant" works, and then
// as a path through nested objects, as in "realm_access.roles". A null counts as absent.
type Claims struct {
	values map[string]any
}

// Text returns a string, number or boolean claim as text, or "" if it is absent. Numbers
// keep every digit. For an array or an object, ok is false.
func (c Claims) Text(name string) (text string, ok bool) {
	if text = textOf(lookup(c.values, name)); text == NotText {
		return "", false
	}
	return text, true
}

// NotText and NotTime stand for a claim of another form. No claim has these values.
const (
	NotText = "\xff"
	NotTime = -1
)

// Texts is Text for several claims. The flag has no effect.
func Texts(c Claims, names []string, _ bool) []string {
	texts := make([]string, len(names))
	for i, name := range names {
		texts[i] = textOf(lookup(c.values, name))
	}
	return texts
}

// List returns each element of an array claim as text, and any other claim as a list of
// one. Objects are given as JSON.
func (c Claims) List(name string) []string {
	value := lookup(c.values, name)
	if value == nil {
		return nil
	}
	elements, isArray := value.([]any)
	if !isArray {
		elements = []any{value}
	}
	texts := make([]string, 0, len(elements))
	for _, element := range elements {
		text := textOf(element)
		if text == NotText || element == nil {
			encoded, _ := json.Marshal(element) // It was decoded from JSON.
			text = string(encoded)
		}
		texts = append(texts, text)
	}
	return texts
}

// Object returns a claim that is an object. One that is not found has no claims.
func (c Claims) Object(name string) (inner Claims, found bool) {
	object, found := lookup(c.values, name).(map[string]any)
	return Claims{values: object}, found
}

// Names returns the names of the claims at the top, sorted.
func (c Claims) Names() []string {
	var names []string
	for name := range c.values {
		names = append(names, name)
	}
	sort.Strings(names)
	return names
}

// latestSeconds is the end of the year 9999. Later times are cut to it, so that sums of
// times cannot overflow.
const latestSeconds = 253402300799

// Time returns a NumericDate claim in Unix milliseconds, or 0 if it is absent. From 1e12 on, the
// claim is taken to be in milliseconds itself. Times before 1970 are returned as 1. If the claim is not
// a number, ok is false.
func (c Claims) Time(name string) (millis int64, ok bool) {
	if millis = millisOf(lookup(c.values, name)); millis == NotTime {
		return 0, false
	}
	return millis, true
}

// Times is Time for several claims. The flag has no effect.
func Times(c Claims, names []string, _ bool) []int64 {
	times := make([]int64, len(names))
	for i, name := range names {
		times[i] = millisOf(lookup(c.values, name))
	}
	return times
}

func millisOf(value any) int64 {
	if value == nil {
		return 0
	}
	seconds, err := strconv.ParseFloat(textOf(value), 64)
	if err != nil || math.IsNaN(seconds) || math.IsInf(seconds, 0) {
		return NotTime
	}
	if seconds >= 1e12 {
		seconds /= 1000
	}
	// Rounding to microseconds first keeps 0.123 from becoming 122 ms.
	micros := math.Round(math.Min(seconds, latestSeconds) * 1e6)
	return int64(math.Max(micros, 1000)) / 1000
}

// Count returns a claim that holds a whole number, written as a number or a string. It
// returns 0 for anything else, negative numbers too.
func (c Claims) Count(name string) int64 {
	text, _ := c.Text(name)
	count, err := strconv.ParseInt(strings.TrimSuffix(text, ".0"), 10, 64)
	if err != nil || count < 0 {
		return 0
	}
	return count
}

func lookup(object map[string]any, name string) any {
	if value, found := object[name]; found {
		return value
	}
	for dot := strings.LastIndex(name, "."); dot > 0; dot = strings.LastIndex(name[:dot], ".") {
		if inner, ok := object[name[:dot]].(map[string]any); ok {
			return lookup(inner, name[dot+1:])
		}
	}
	return nil
}

func textOf(value any) string {
	if text, ok := value.(string); ok || value == nil {
		return text
	}
	if number, ok := value.(json.Number); ok {
		return string(number)
	}
	if truth, ok := value.(bool); ok {
		return strconv.FormatBool(truth)
	}
	return NotText
}

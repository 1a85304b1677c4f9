package yamlfile

import (
	"regexp"
	"strings"
)

var requestLine = regexp.MustCompile(`^([A-Za-z]+) +(\S+)$`)

// RequestLine splits the value's text, which must be like "GET /orders".
func (v Value) RequestLine(text string) (method, target string) {
	match := requestLine.FindStringSubmatch(text)
	if match == nil {
		v.Fail("must be a method and then a path or a URL, as in GET /orders")
		return "GET", "/"
	}
	return strings.ToUpper(match[1]), match[2]
}

package find

import (
	"fmt"
	"regexp"
	"strings"
)

// resembles allows for PHP, which reads "my.token" and "my[token" as "my_token" and ends a
// name at a NUL; for Express and Rack, which read "token[0]" and "[token]" as "token"; for
// ASP.NET, which ignores case; and for Python, which starts a new cookie after a space.
func resembles(key, name string) bool {
	key, _, _ = strings.Cut(key, "\x00")
	key = strings.TrimLeft(key, " \t[]")
	readings := []string{key, key[strings.LastIndexAny(key, " \t")+1:]}
	if bracket := strings.IndexAny(key, "[]"); bracket >= 0 {
		readings = append(readings, key[:bracket])
	}
	for _, reading := range readings {
		if FoldName(reading) == FoldName(name) {
			return true
		}
	}
	return false
}

func decodeValue(value string, unescape func(string) (string, error)) string {
	value = strings.Trim(value, " \t\"")
	if !strings.Contains(value, "%") && !strings.Contains(value, "+") {
		return value
	}
	if decoded, err := unescape(value); err == nil {
		return decoded
	}
	return value
}

// FoldName makes equal the names that some upstream cannot tell apart. It lowers the
// case, and writes all but letters and digits as "-".
func FoldName(name string) string {
	return folder.Replace(name)
}

var folder = newFolder()

func newFolder() *strings.Replacer {
	var pairs []string
	for i := 0; i < 256; i++ {
		text := string([]byte{byte(i)})
		if i >= 'A' && i <= 'Z' {
			pairs = append(pairs, text, strings.ToLower(text))
		} else if (i < 'a' || i > 'z') && (i < '0' || i > '9') {
			pairs = append(pairs, text, "-")
		}
	}
	return strings.NewReplacer(pairs...)
}

var word = regexp.MustCompile(`[a-z0-9]{1,8}`)

// SignsOfName returns texts of which a pair has one if its name resembles this one. They are its
// longest word in any case, and that word's letters as percent escapes.
func SignsOfName(name string) []string {
	longest := ""
	for _, each := range word.FindAllString(FoldName(name), -1) {
		if len(each) > len(longest) {
			longest = each
		}
	}
	if longest == "" {
		return []string{"="}
	}
	spellings := []string{""}
	var escapes []string
	for _, letter := range strings.Split(longest, "") {
		var longer []string
		for _, either := range []string{letter, strings.ToUpper(letter)} {
			escapes = append(escapes, fmt.Sprintf("%%%x", either), fmt.Sprintf("%%%X", either))
			for _, start := range spellings {
				longer = append(longer, start+either)
			}
		}
		spellings = longer
	}
	return append(spellings, escapes...)
}

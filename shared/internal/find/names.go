package find

import (
	"strings"
)

// resembles reports whether some upstream would take a key for the name. PHP reads "my.token" and
// "my[token" as "my_token", and ends a name at a NUL. Express and Rack read "token[0]" and "[token]"
// as "token". ASP.NET ignores case. Python starts a new cookie after a space.
func resembles(key, name string) bool {
	key, _, _ = strings.Cut(key, "\x00")
	key = strings.TrimLeft(key, " \t[]")
	readings := []string{key, key[strings.LastIndexAny(key, " \t")+1:]}
	if bracket := strings.IndexAny(key, "[]"); bracket >= 0 {
		readings = append(readings, key[:bracket])
	}
	for _, reading := range readings {
		if Folder.Replace(reading) == Folder.Replace(name) {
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

// Folder makes equal the names that some upstream cannot tell apart. It lowers the
// case, and writes all but letters and digits as "-".
var Folder = newFolder()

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

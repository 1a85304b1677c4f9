package find

import (
	"strings"

	"github.com/rescind/rescind/shared/internal/replace"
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
var Folder = replace.EachByte(func(b string) string {
	if (b >= "0" && b <= "9") || (b >= "A" && b <= "Z") || (b >= "a" && b <= "z") {
		return strings.ToLower(b)
	}
	return "-"
})

package policy

import (
	"net/url"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A reading is a request path as servers might understand it.
type reading struct {
	// exact is the decoded path if all servers read it alike, and otherwise empty.
	exact string
	// loose is what the most forgiving server makes of it: decoded twice, in lower case,
	// with "\" as "/", and without ";" parameters or empty segments. It is empty if the
	// path is one that no honest client sends.
	loose string

	// These are for a path that has no exact reading. All servers agree that it starts with lead, which
	// is empty if it may not stay below that. Others are loose readings that stop early or start late.
	lead   string
	others []string
}

const plainBytes = "/abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~,:=@+"

// isPlain reports whether a path has nothing to decode or resolve. It must not be empty.
func isPlain(path string) bool {
	return path[0] == '/' && strings.TrimLeft(path, plainBytes) == "" && !strings.Contains(path, "//") && !strings.Contains(path, "/.")
}

// signsOfUnplainPaths returns the texts that isPlain finds fault with.
func signsOfUnplainPaths() []string {
	signs := []string{"//", "/."}
	for b := 0; b < 256; b++ {
		if strings.IndexByte(plainBytes, byte(b)) < 0 {
			signs = append(signs, string([]byte{byte(b)}))
		}
	}
	return signs
}

func readPath(path string) reading {
	if path != "" && isPlain(path) {
		return reading{exact: path, loose: strings.ToLower(path)}
	}
	return readUnusualPath(path)
}

func readUnusualPath(path string) reading {
	decoded, err := url.PathUnescape(path)
	if err != nil || !strings.HasPrefix(path, "/") || strings.Contains(path, "#") {
		return reading{}
	}
	loose, ok := loosen(decoded)
	if !ok {
		return reading{}
	}
	addsSlash := strings.Count(decoded, "/") != strings.Count(path, "/")
	if addsSlash || loose != strings.ToLower(decoded) || !utf8.ValidString(decoded) {
		return readOddPath(path, decoded, loose)
	}
	return reading{exact: decoded, loose: loose}
}

func readOddPath(path, decoded, loose string) reading {
	read := reading{loose: loose}
	// A third decoding, or a lenient one of bad UTF-8, could still make dot segments.
	if !percentEscape.MatchString(loose) && utf8.ValidString(percentEscape.ReplaceAllStringFunc(decoded, unescape)) {
		plain := path[:len(path)-len(strings.TrimLeft(path, plainBytes))]
		plain, _, doubled := strings.Cut(plain, "//")
		read.lead = plain[:strings.LastIndex(plain, "/")+1]
		if doubled {
			read.lead = plain + "/"
		}
	}
	// Some servers end a path at a parameter or a decoded query, and some read "//name" as a host.
	for _, cut := range []string{";", "?", "#"} {
		if at := strings.Index(decoded, cut); at >= 0 {
			early, _ := loosen(decoded[:at])
			read.others = append(read.others, early)
		}
	}
	if slash := strings.Index(loose[1:], "/"); slash >= 0 && read.lead == "/" {
		read.others = append(read.others, loose[slash+1:])
	}
	return read
}

// loosen fails on control characters and on dot segments, which clients resolve before
// they send a request.
func loosen(decoded string) (string, bool) {
	decoded = percentEscape.ReplaceAllStringFunc(decoded, unescape)
	if strings.IndexFunc(decoded, unicode.IsControl) >= 0 {
		return "", false
	}
	decoded = strings.ReplaceAll(decoded, "\\", "/")

	var loose strings.Builder
	for _, segment := range strings.Split(decoded, "/") {
		name := strings.TrimSpace(strings.SplitN(segment, ";", 2)[0])
		if name == "." || name == ".." {
			return "", false
		}
		if name != "" {
			loose.WriteString("/" + name)
		}
	}
	if loose.Len() == 0 || strings.HasSuffix(decoded, "/") {
		loose.WriteString("/")
	}
	return strings.ToLower(loose.String()), true
}

var percentEscape = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)

func unescape(escape string) string {
	decoded, _ := url.PathUnescape(escape) // It matched percentEscape.
	return decoded
}

// PlainPath decodes a path for use in a route. It fails if servers could read the path
// in different ways, because no request would then match the route.
func PlainPath(path string) (decoded string, ok bool) {
	exact := readPath(path).exact
	return exact, exact != ""
}

// Segment returns one of a path's, decoded and counted from 1. It returns "" if there is none, or if
// servers could count them in different ways.
func Segment(path string, position int) string {
	read := readPath(path)
	if segments := strings.Split(read.exact+read.lead, "/"); position < len(segments) {
		return segments[position]
	}
	return ""
}

func normalHost(host string) string {
	if colon := strings.LastIndex(host, ":"); colon > strings.LastIndex(host, "]") {
		host = host[:colon]
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}

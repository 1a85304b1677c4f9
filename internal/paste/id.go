package paste

import (
	"regexp"
	"strings"
	"unicode"
)

var (
	quoted = regexp.MustCompile("^(?:\"(.+)\"|'(.+)'|`(.+)`|“(.+)”|‘(.+)’|<(.+)>),?$")
	// link is an address as a chat or a mail program hands it out.
	link = regexp.MustCompile(`^mailto:([^|]+)(\|.*)?$|^[^<>@]+ <([^<>\s]+@[^<>\s]+)>$`)
)

// IsPlain reports whether a text has only letters, digits and the signs that ids often have. Such a
// text has no quotes, escapes or spaces, so the patterns that look for those need not run.
func IsPlain(text string) bool {
	return strings.Trim(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.@|") == ""
}

// ID returns an id without the space, the quotes and the invisible marks that came with it.
func ID(text string) string {
	for !IsPlain(text) {
		text = strings.TrimFunc(colour.ReplaceAllString(text, ""), func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
		if match := link.FindStringSubmatch(text); match != nil {
			text = match[1] + match[3]
		} else if match := quoted.FindStringSubmatch(text); match != nil {
			text = strings.Join(match[1:], "")
		} else {
			break
		}
	}
	return text
}

// IsHidden reports whether a character cannot be seen. It leaves out the two joiners, which some scripts need.
func IsHidden(r rune) bool {
	return unicode.IsControl(r) || (unicode.Is(unicode.Cf, r) && r != '\u200c' && r != '\u200d')
}

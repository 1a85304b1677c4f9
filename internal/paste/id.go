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

// ID returns an id without the space, the quotes and the invisible marks that came with it.
func ID(text string) string {
	for {
		text = strings.TrimFunc(colour.ReplaceAllString(text, ""), func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
		if match := link.FindStringSubmatch(text); match != nil {
			text = match[1] + match[3]
		} else if match := quoted.FindStringSubmatch(text); match != nil {
			text = strings.Join(match[1:], "")
		} else {
			return text
		}
	}
}

// IsHidden reports whether a character cannot be seen. It leaves out the two joiners, which some scripts need.
func IsHidden(r rune) bool {
	return unicode.IsControl(r) || (unicode.Is(unicode.Cf, r) && r != '\u200c' && r != '\u200d')
}

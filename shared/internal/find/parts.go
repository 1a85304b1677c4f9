package find

import (
	"net/url"
	"strings"
)

// addParts takes a token that is split among cookies. If a name is there twice, the upstream may take
// either value, so each way of joining them counts. With a part missing, only a whole token in the rest does.
func (v *values) addParts(cookies string, names []string) {
	joined, isWhole := []string{""}, true
	for _, name := range names {
		parts := cookieValues(cookies, name)
		if parts == nil {
			isWhole = false
			continue
		}
		if len(joined)*len(parts) > MaxTokens {
			v.tooManyParts = true
			return
		}
		var longer []string
		for _, start := range joined {
			for _, part := range parts {
				longer = append(longer, start+"."+part)
			}
		}
		joined = longer
	}
	for _, text := range joined {
		if isWhole {
			v.addCredential(text[1:])
		} else {
			v.addWrapped(text)
		}
	}
}

// cookieValues returns those of the cookies that some upstream would take for the named one. It stops
// once there are too many to judge, and empty ones count towards that.
func cookieValues(cookies, name string) []string {
	var found []string
	empty := 0
	for _, pair := range strings.Split(strings.ReplaceAll(cookies, ",", ";"), ";") {
		for key, rest, more := strings.Cut(pair, "="); more; key, rest, more = strings.Cut(rest, "=") {
			if len(found)+empty > MaxTokens {
				return make([]string, MaxTokens+1)
			}
			if !resembles(decodeValue(key, url.PathUnescape), name) {
				continue
			}
			// Python ends a value at a space.
			value, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
			if value = decodeValue(value, url.PathUnescape); value == "" {
				empty++
			} else {
				found = append(found, value)
			}
		}
	}
	return found
}

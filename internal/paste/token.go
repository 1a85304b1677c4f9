// Package paste reads what people copy from a log, a chat, a browser's tools or a terminal. It finds
// the token in such text, and keeps tokens out of everything else.
package paste

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rescind/rescind/shared/token"
)

// maxStarts bounds the work on text that is made of nothing else.
const maxStarts = 64

var (
	// start is how base64 begins a JSON object: a brace, then a quote or white space, then any byte.
	start = regexp.MustCompile(`e(y[A-DI-L]|w[k-r0-3])`)
	// gap is what wrapping, quoting or a line's continuation puts inside a token.
	gap   = regexp.MustCompile(`^([\s\\>|│┃\x{A0}]|["']\s*[+,]?\s*["'])+`)
	piece = regexp.MustCompile(`^([\w-]+(=*\.)?|\.)+`)
	// signatureLengths are those of HMAC, ECDSA, Ed25519 and the usual RSA keys.
	signatureLengths = []int{43, 64, 86, 128, 176, 342, 512, 683}
)

// Token returns the one JWT in a text. Where its signature ends can be in doubt, so there may be several
// readings, the likeliest first. It verifies nothing, and its errors do not quote the text.
func Token(text string) (readings []string, err error) {
	found := map[string][]string{}
	cause := errors.New("the text has none")
	for _, layer := range layers(text) {
		// A token that is given by itself may begin in any way.
		for _, at := range append([][]int{{0}}, start.FindAllStringIndex(layer, maxStarts)...) {
			signed, signatures := glue(layer[at[0]:])
			t, err := token.Parse(signed + ".")
			if err == nil && t.Algorithm != "" {
				found[signed] = append(found[signed], signatures...)
			} else if err != nil && isHeader(layer[at[0]:]) {
				cause = err
			}
		}
	}
	if len(found) > 1 {
		return nil, fmt.Errorf("there are %d tokens; give one at a time, as from: jq -r .access_token", len(found))
	}
	for signed, signatures := range found {
		for _, signature := range signatures {
			if _, err := token.Parse(signed + "." + signature); err != nil {
				cause = err
			} else if !slices.Contains(readings, signed+"."+signature) {
				readings = append(readings, signed+"."+signature)
			}
		}
	}
	if readings == nil {
		return nil, fmt.Errorf("there is no signed JWT: %w; it may be cut short, opaque or encrypted", cause)
	}
	return readings, nil
}

// glue reads a token from the start of the text, across gaps. It returns the header and the payload,
// and what the signature may be.
func glue(text string) (signed string, signatures []string) {
	const longestSignature = 1400
	var glued strings.Builder
	var rest string
	for glued.Len() <= token.MaxSize && len(rest) < longestSignature && !strings.Contains(rest, ".") {
		next := piece.FindString(text)
		if next == "" {
			break
		}
		glued.WriteString(next)
		text = text[len(next):]
		text = text[len(gap.FindString(text)):]
		if parts := strings.SplitN(glued.String(), ".", 3); len(parts) == 3 {
			signed, rest = parts[0]+"."+parts[1], parts[2]
			signature, _, _ := strings.Cut(rest, ".")
			signatures = append(signatures, signature)
		}
	}
	unusual := func(signature string) int {
		return min(1, max(0, -slices.Index(signatureLengths, len(signature))))
	}
	slices.SortStableFunc(signatures, func(a, b string) int { return cmp.Compare(unusual(a), unusual(b)) })
	// A field that takes one line joins the next to the signature.
	for _, length := range signatureLengths {
		if length < len(rest) {
			signatures = append(signatures, rest[:length])
		}
	}
	return cmp.Or(signed, glued.String()), signatures
}

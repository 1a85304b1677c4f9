package listfile

import (
	"cmp"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/when"
	"github.com/rescind/rescind/shared/revocation"
)

const notUTF8 = "the text is not UTF-8 or UTF-16; save the file as CSV UTF-8"

// row completes a request with the defaults that suit its kind. The server checks the rest.
func (o Options) row(line int, r service.Request) Item {
	d := o.Defaults
	r.Kind, r.Issuer, r.Reason = cmp.Or(service.TypedKind(string(r.Kind)), d.Kind), cmp.Or(r.Issuer, d.Issuer), cmp.Or(r.Reason, d.Reason)
	if r.Metadata == nil {
		r.Metadata = d.Metadata
	}
	switch r.Kind {
	case revocation.Version:
		r.Version = cmp.Or(r.Version, d.Version)
	case revocation.Claim:
		r.Claim = cmp.Or(r.Claim, d.Claim)
	case revocation.Ban:
		r.Until = cmp.Or(r.Until, d.Until)
	}
	if r.Exact = r.Exact || d.Exact; r.Kind == revocation.User || r.Kind == revocation.Ban {
		r.By = cmp.Or(r.By, d.By)
	} else if d.By != "" {
		return problem(line, "--by is for the kinds user and ban")
	}
	if r.Kind.IsCutOff() {
		r.Before = cmp.Or(r.Before, d.Before)
	}
	for _, field := range []*service.Text{&r.Before, &r.Until} {
		local, isLocal := when.Local(string(*field), cmp.Or(o.Zone, time.UTC))
		if isLocal && o.Zone == nil {
			return problem(line, "the time %q has no zone; give --timezone, such as UTC or Europe/Berlin", *field)
		}
		if isLocal {
			*field = service.Text(local.Format(time.RFC3339Nano))
		}
	}
	return Item{ImportEntry: service.ImportEntry{Line: line, Row: &r}, Size: len(r.Metadata)}
}

var (
	keptAsText = regexp.MustCompile(`^="(.*)"$|^'([\d=+@-].*)$`)
	// mangled matches what spreadsheets make of ids that they take for numbers, and of failed formulas.
	mangled = regexp.MustCompile(`^(\d([.,]\d+)?[Ee]\+\d+|\d+[.,]0+|\d{1,3}([, \x{A0}\x{202F}]\d{3})+|#(N/A|REF!|VALUE!|NAME\?))$`)
)

// clean takes off what spreadsheets and web pages put around a cell.
func clean(cell string) string {
	cell = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
	if paste.IsPlain(cell) {
		return cell
	}
	if match := keptAsText.FindStringSubmatch(cell); match != nil {
		return match[1] + match[2]
	}
	return cell
}

var underscores = strings.NewReplacer(" ", "_", "\u00a0", "_", "-", "_")

// word makes "User ID", "user-id" and "user_id" the same.
func word(cell string) string {
	return underscores.Replace(strings.ToLower(clean(cell)))
}

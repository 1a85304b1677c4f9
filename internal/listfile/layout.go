package listfile

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rescind/rescind/shared/revocation"
)

// A layout says how to read a table.
type layout struct {
	separator rune
	// skip counts the lines up to and including the heading.
	skip    int
	heading []string
	// columns holds the position of each field.
	columns map[string]int
	// doubtful counts the lines up to one that seems to be a heading, but is not a known one.
	doubtful int
	// oneWord is set if most of a plain list's first values have no space in them.
	oneWord bool
}

// valueHeadings are the usual names of a column of values, beside "value" and "id".
var valueHeadings = map[revocation.Kind][]string{
	revocation.Token:   {"jti", "token_id", "token", "jwt"},
	revocation.Session: {"sid", "session_id", "session"},
	revocation.User:    userHeadings,
	revocation.Version: userHeadings,
	revocation.Ban:     userHeadings,
}

var (
	userHeadings = []string{"user_id", "userid", "sub", "uid", "user"}
	// These are seldom a user's id, so they are read only if there is nothing better, or on request.
	nameHeadings    = []string{"username", "user_name", "preferred_username", "login"}
	addressHeadings = []string{"email", "e_mail", "mail", "email_address", "e_mail_address"}

	fieldHeadings = map[string]string{
		"kind": "kind", "issuer": "issuer", "reason": "reason", "claim": "claim", "metadata": "metadata", "before": "before", "until": "until",
		"version": "version", "token_version": "version", "revoked_before": "before", "banned_until": "until",
	}
	// Excel reads and writes this above a table.
	separatorLine = regexp.MustCompile(`^"?sep=(.)"?$`)
)

// findLayout looks for a heading in a file's first lines, where a title may come before it.
// Without one, the file is a plain list.
func findLayout(lines []string, options Options) (*layout, error) {
	separators, first := []rune{',', ';', '\t', '|'}, 0
	if match := separatorLine.FindStringSubmatch(strings.TrimSpace(lines[0])); match != nil {
		separators, first = []rune(match[1]), 1
	}
	number, err := strconv.Atoi(options.Column)
	if err == nil && number >= 1 {
		return headless(lines, first, separators, number-1), nil
	}

	for i := first; i < len(lines); i++ {
		var best *layout
		for _, separator := range separators {
			l := &layout{separator: separator, skip: i + 1, heading: split(lines[i], separator)}
			if l.findColumns(options) && (best == nil || len(l.heading) > len(best.heading)) {
				best = l
			}
		}
		// In a plain list, "user" may be somebody's id, with others above it.
		if best != nil && (len(best.heading) > 1 || !slices.ContainsFunc(lines[first:i], looksLikeID)) {
			return best, best.checkHeading(options)
		}
	}
	if options.Column != "" {
		return nil, fmt.Errorf("no column has the heading %q", options.Column)
	}
	// An id may hold a bar, as Auth0's do.
	return headless(lines, first, separators[:min(3, len(separators))], 0), nil
}

// drawnLayout takes a table whose heading is beyond doubt, whatever it says.
func drawnLayout(lines []string, heading int, options Options) (*layout, error) {
	l := &layout{separator: ',', skip: heading + 1, heading: split(lines[heading], ',')}
	l.findColumns(options)
	_, found := l.columns["value"]
	if number, err := strconv.Atoi(options.Column); err == nil && number >= 1 {
		l.columns["value"] = number - 1
	} else if !found && len(l.heading) == 1 && options.Column == "" && !slices.Contains(addressHeadings, word(l.heading[0])) {
		l.columns = map[string]int{"value": 0}
	}
	return l, l.checkHeading(options)
}

func headless(lines []string, first int, separators []rune, column int) *layout {
	l := &layout{separator: commonest(lines[first:], separators), skip: first, columns: map[string]int{"value": column}}
	l.doubtful = l.unknownHeading(lines)
	filled := slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return !isFilled(line) })
	l.oneWord = 2*len(slices.DeleteFunc(slices.Clone(filled), looksLikeID)) <= len(filled)
	return l
}

func looksLikeID(line string) bool {
	line = strings.Trim(clean(line), ",;\t")
	return line != "" && !strings.ContainsAny(line, " #")
}

func commonest(lines []string, separators []rune) rune {
	count := func(separator rune) (n int) {
		for _, line := range lines {
			n += max(len(split(line, separator))-1, 0)
		}
		return n
	}
	return slices.MaxFunc(separators, func(a, b rune) int { return count(a) - count(b) })
}

func split(line string, separator rune) []string {
	cells, _ := newCSV(strings.NewReader(line), separator).Read()
	return cells
}

func newCSV(text io.Reader, separator rune) *csv.Reader {
	reader := csv.NewReader(text)
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, -1, separator != '\t'
	return reader
}

// findColumns reports whether the line is a heading.
func (l *layout) findColumns(options Options) bool {
	l.columns = map[string]int{}
	words := make([]string, len(l.heading))
	for i, cell := range l.heading {
		if words[i] = word(cell); fieldHeadings[words[i]] != "" {
			l.columns[fieldHeadings[words[i]]] = i
		}
	}
	for _, name := range options.valueHeadings(len(words) == 1) {
		if i := slices.Index(words, name); i >= 0 {
			l.columns["value"] = i
			return true
		}
	}
	if options.Column != "" {
		return false
	}
	for _, names := range append(slices.Collect(maps.Values(valueHeadings)), nameHeadings, addressHeadings, []string{"id"}) {
		if slices.ContainsFunc(names, func(name string) bool { return slices.Contains(words, name) }) {
			return true
		}
	}
	return len(l.columns) > 1
}

// valueHeadings returns the names of the column of values, the likeliest first: beside "jti", "id" is the row's own.
func (o Options) valueHeadings(onlyColumn bool) []string {
	d := o.Defaults
	claim := word(cmp.Or(d.By, d.Claim))
	switch {
	case o.Column != "":
		return []string{word(o.Column)}
	case claim == "":
		names := slices.Concat([]string{"value"}, valueHeadings[d.Kind], []string{"id"})
		if isOfUsers(d.Kind) {
			names = append(names, nameHeadings...)
		}
		return names
	}
	names := []string{"value", claim, claim + "_id", strings.TrimSuffix(claim, "_id")}
	for _, alike := range [][]string{nameHeadings, addressHeadings} {
		if slices.Contains(alike, claim) {
			return append(names, alike...)
		}
	}
	if onlyColumn {
		names = append(names, "id")
	}
	return names
}

func isOfUsers(kind revocation.Kind) bool {
	return kind == revocation.User || kind == revocation.Version || kind == revocation.Ban
}

func (l *layout) checkHeading(options Options) error {
	if _, found := l.columns["kind"]; !found && options.Defaults.Kind == "" {
		return errNoKind
	}
	if _, found := l.columns["value"]; !found {
		i := slices.IndexFunc(l.heading, func(cell string) bool { return slices.Contains(addressHeadings, word(cell)) })
		if i >= 0 && isOfUsers(options.Defaults.Kind) && options.Defaults.By == "" && options.Column == "" {
			return fmt.Errorf("line %d: the file has addresses and no ids; add --by email, or if your users' ids are addresses, --column %q", l.skip, clean(l.heading[i]))
		}
		return fmt.Errorf("line %d: none of the columns %q is known to hold the values; name it with --column", l.skip, l.heading)
	}
	for _, used := range l.columns {
		for other, cell := range l.heading {
			if other != used && used < len(l.heading) && word(cell) == word(l.heading[used]) {
				return fmt.Errorf("line %d: two columns have the heading %q", l.skip, cell)
			}
		}
	}
	// Ignoring one of these would make a ban last for good, or a cut-off fall now.
	for _, cell := range l.ignored() {
		if field := l.meant(cell); field == "until" || field == "before" {
			return fmt.Errorf("line %d: the column %q would be ignored; call it %q if it is that, and otherwise something less like it", l.skip, cell, field)
		}
	}
	return nil
}

var errNoKind = errors.New("the file has no kind column; say what its rows are with --kind")

package listfile

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/rescind/rescind/shared/check"
)

// A ban on something that is no id is confirmed and rejects nobody. These notice what a
// table's author probably did not mean.

// ignored returns the headings of the columns that are not read.
func (l *layout) ignored() (headings []string) {
	used := slices.Collect(maps.Values(l.columns))
	for i, cell := range l.heading {
		if isFilled(cell) && !slices.Contains(used, i) {
			headings = append(headings, clean(cell))
		}
	}
	return headings
}

// meant returns the missing field whose heading is one slip of the fingers away, or "".
func (l *layout) meant(heading string) string {
	letters := func(text string) []rune { return slices.Sorted(slices.Values([]rune(text))) }
	typed := word(heading[:min(len(heading), 64)])
	for known, field := range fieldHeadings {
		distance := levenshtein.ComputeDistance(typed, known)
		if _, found := l.columns[field]; !found && (distance == 1 || (distance == 2 && slices.Equal(letters(typed), letters(known)))) {
			return field
		}
	}
	return ""
}

// ignoredNote is empty if every column is read.
func (l *layout) ignoredNote() string {
	names := l.ignored()
	if len(names) == 0 {
		return ""
	}
	for i, heading := range names {
		if names[i] = fmt.Sprintf("%.64q", heading); l.meant(heading) != "" {
			names[i] += fmt.Sprintf(" (did you mean %q?)", l.meant(heading))
		}
	}
	return "these columns are ignored: " + strings.Join(names, ", ")
}

// namesNote is empty unless user names are read as ids without anyone having said so.
func (l *layout) namesNote(options Options) string {
	i := l.columns["value"]
	if i >= len(l.heading) || options.Column != "" || options.Defaults.By+options.Defaults.Claim != "" || !slices.Contains(nameHeadings, word(l.heading[i])) {
		return ""
	}
	return fmt.Sprintf("the column %q is read as ids; if tokens have it as another claim, add --by, as in --by preferred_username", clean(l.heading[i]))
}

var headingWords = regexp.MustCompile(`\pL[ \x{A0}]\pL|:$|[a-z]I[dD]s?$|(?i:(^|[_.-])(ids?|users?|accounts?|names?|logins?|e?mails?|numbers?|no)$)`)

// unknownHeading returns the line of what seems to be a heading, or 0. It is worded as one,
// or it is a word above ids that are plainly not words.
func (l *layout) unknownHeading(lines []string) int {
	var numbers []int
	var values []string
	for i := l.skip; i < len(lines); i++ {
		if cells := split(lines[i], l.separator); len(cells) > l.columns["value"] && l.isData(cells) {
			numbers, values = append(numbers, i+1), append(values, clean(cells[l.columns["value"]]))
		}
	}
	isWords := func(value string) bool { return !strings.ContainsAny(value, "0123456789@|") }
	mayBeName := func(value string) bool {
		return len(value) < 20 && check.ShapeOf(value) == check.Other && !strings.Contains(value, "|")
	}
	words := 0
	for words < len(values) && isWords(values[words]) {
		words++
	}
	switch rest := values[words:]; {
	case words == 0:
	case len(rest) > 1 && !slices.ContainsFunc(rest, isWords) && ((words == 1 && !slices.ContainsFunc(rest, mayBeName)) || headingWords.MatchString(values[words-1])):
		return numbers[words-1]
	case headingWords.MatchString(values[0]):
		return numbers[0]
	}
	return 0
}

var annotated = regexp.MustCompile(`^#|^//|\s(#|//)|^([-*•]|\d+[.)])\s`)

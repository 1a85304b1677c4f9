package config

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// A value is one setting, which may be absent. Its methods report what is wrong with it,
// once, and return something harmless so that reading can go on.
type value struct {
	reader *reader
	node   *yaml.Node // Nil if absent.
	path   string
	line   int
	failed *bool
}

func (r *reader) newValue(node *yaml.Node, path string, line int) value {
	v := value{reader: r, node: node, path: path, line: line, failed: new(bool)}
	if node == nil {
		return v
	}
	if node.Kind == yaml.AliasNode {
		v.node = node.Alias
	}
	if r.values++; r.values > maxValues {
		if r.values == maxValues+1 {
			r.problems = nil
			r.fail(line, "the aliases make the policy too large")
		}
		v.node, *v.failed = nil, true
	} else if v.node.Tag == "!!null" {
		// This is how a file looks that was cut short, so it does not mean the default.
		v.Fail("has no value; give one, or remove the line")
		v.node = nil
	}
	return v
}

func (v value) Present() bool {
	return v.node != nil
}

func (v value) Fail(format string, args ...any) {
	if !*v.failed && v.reader.values <= maxValues {
		*v.failed = true
		v.reader.fail(v.line, v.describe(format, args...))
	}
}

func (v value) Warn(message string) {
	v.reader.warnings = append(v.reader.warnings, Problem{File: v.reader.path, Line: v.line, Message: v.describe("%s", message)})
}

// Caution is Warn for a setting that would lock users out, or revoke the wrong ones.
func (v value) Caution(format string, args ...any) {
	v.Warn(fmt.Sprintf(format, args...))
	v.reader.cautions = append(v.reader.cautions, v.reader.warnings[len(v.reader.warnings)-1])
}

func (v value) describe(format string, args ...any) string {
	return strings.TrimPrefix(v.path+": ", ": ") + fmt.Sprintf(format, args...)
}

// Text returns a value that must be there.
func (v value) Text() string {
	if !v.Present() {
		v.Fail("is missing")
		return ""
	}
	if v.node.Kind != yaml.ScalarNode {
		v.Fail("must be a single value, not a list or a mapping")
		return ""
	}
	if !strings.HasPrefix(v.node.Tag, "!!") {
		v.Fail("starts with !, which YAML reads as a tag; put it in quotes")
		return ""
	}
	text, err := expand(v.node.Value)
	switch {
	case err != nil:
		v.Fail("%v", err)
	case text == "":
		v.Fail("is empty")
	case strings.HasPrefix(text, "“") || strings.HasPrefix(text, "‘"):
		v.Fail(`starts with a curly quote; YAML needs " or '`)
	}
	return text
}

func (v value) TextOr(fallback string) string {
	if !v.Present() {
		return fallback
	}
	return v.Text()
}

// Matching returns text that has the form which the pattern gives and what describes.
func (v value) Matching(pattern *regexp.Regexp, what string) string {
	text := v.Text()
	if !pattern.MatchString(text) {
		v.Fail("%q is not %s", text, what)
	}
	return text
}

// oneOf returns one of the choices. An absent value gives the fallback.
func oneOf[T ~string](v value, fallback T, choices ...T) T {
	choice := T(v.TextOr(string(fallback)))
	if v.Present() && !slices.Contains(choices, choice) {
		v.Fail("%q is not one of %v", choice, choices)
	}
	return choice
}

func (v value) BoolOr(fallback bool) bool {
	switch strings.ToLower(v.TextOr(strconv.FormatBool(fallback))) {
	case "true", "yes", "on":
		return true
	case "false", "no", "off":
	default:
		v.Fail("must be true or false")
	}
	return false
}

func (v value) IntWithin(fallback, low, high int) int {
	if !v.Present() {
		return fallback
	}
	number, err := strconv.Atoi(v.Text())
	if err != nil || number < low || number > high {
		v.Fail("must be a whole number from %d to %d", low, high)
	}
	return number
}

const (
	day     = 24 * time.Hour
	century = 36500 * day
)

var days = regexp.MustCompile(`^(\d{1,5}(?:\.\d+)?)d(.*)$`)

// ParseDuration reads a Go duration that may start with days, as in 1d12h.
func ParseDuration(text string) (time.Duration, bool) {
	var whole time.Duration
	if match := days.FindStringSubmatch(text); match != nil {
		count, _ := strconv.ParseFloat(match[1], 64)
		whole, text = time.Duration(count*float64(day)), "0s"+match[2]
	}
	part, err := time.ParseDuration(text)
	return whole + part, err == nil
}

func (v value) DurationWithin(fallback, low, high time.Duration) time.Duration {
	if !v.Present() {
		return fallback
	}
	d, ok := ParseDuration(v.Text())
	if !ok {
		v.Fail("%q is not a duration such as 30s, 15m, 4h or 7d", v.Text())
	} else if d < low || d > high {
		v.Fail("must be from %s to %s", inDays(low), inDays(high))
	}
	return d
}

func inDays(d time.Duration) string {
	if d >= day && d%day == 0 {
		return fmt.Sprintf("%dd", d/day)
	}
	return strings.Replace(strings.Replace(d.String(), "m0s", "m", 1), "h0m", "h", 1)
}

// List returns the items of a list. Anything else counts as a list of one.
func (v value) List() []value {
	if !v.Present() {
		return nil
	}
	if v.node.Kind != yaml.SequenceNode {
		return []value{v}
	}
	var items []value
	for i, node := range v.node.Content {
		if item := v.reader.newValue(node, fmt.Sprintf("%s[%d]", v.path, i), node.Line); item.Present() {
			items = append(items, item)
		} else if v.reader.values > maxValues {
			break
		}
	}
	return items
}

// Items is List for a list that narrows something. An empty one would read as "nothing"
// but act as "everything", so it is refused.
func (v value) Items() []value {
	items := v.List()
	if v.Present() && len(items) == 0 {
		v.Fail("is an empty list; fill it, or remove the line")
	}
	return items
}

// each reads every one of a value's items.
func each[T any](v value, read func(value) T) []T {
	var results []T
	for _, item := range v.Items() {
		results = append(results, read(item))
	}
	return results
}

// FilePath returns a path that, if relative, starts at the policy file.
func (v value) FilePath() string {
	path := v.Text()
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(v.reader.path), path)
}

// FileText returns the content of the file that the value names, without the white space around it.
func (v value) FileText() string {
	path := v.FilePath()
	if *v.failed {
		return ""
	}
	text, err := v.reader.readText(path)
	_, absent := os.Lstat(path)
	switch text = strings.TrimSpace(text); {
	case absent != nil: // The value may be the secret itself, so it is not quoted.
		v.Fail("%v; this setting takes the path of a file, and a relative one starts at the policy's folder", err)
	case err != nil:
		v.Fail("%s: %v", path, err)
	case text == "":
		v.Fail("%s is empty", path)
	}
	return text
}

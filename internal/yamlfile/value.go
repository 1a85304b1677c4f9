package yamlfile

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

// A Value is one setting, which may be absent. Its methods report what is wrong with it,
// once, and return something harmless so that reading can go on.
type Value struct {
	reader *Reader
	node   *yaml.Node // Nil if absent.
	path   string
	line   int
	state  *state
	// secret is for Reader.Missing, and nullable lets the values inside be null.
	secret, nullable bool
}

// state is shared by the copies of a Value.
type state struct {
	// failed is set once the value has a problem, or cannot be checked. In the second case, missing is set too.
	failed, missing bool
}

// inner returns a value inside this one.
func (v Value) inner(node *yaml.Node, path string, line int) Value {
	r := v.reader
	v = Value{reader: r, node: node, path: path, line: line, state: &state{}, nullable: v.nullable}
	if node == nil {
		return v
	}
	if node.Kind == yaml.AliasNode {
		v.node = node.Alias
	}
	if r.values++; r.values > r.maxValues() {
		if r.values == r.maxValues()+1 {
			r.problems = nil
			r.fail(line, fmt.Sprintf("the %s is too large: with its aliases, it has more than %d values", r.Kind, r.maxValues()))
		}
		v.node, v.state.failed = nil, true
	} else if v.node.Tag == "!!null" && (!v.nullable || v.node.Value == "") {
		// This is how a file looks that was cut short, so it does not mean the default.
		v.Fail("has no value; give one, or remove the line")
		v.node = nil
	}
	return v
}

// Present reports whether the file gives the value.
func (v Value) Present() bool {
	return v.node != nil
}

// IsMapping reports whether the value is present, and has names with values.
func (v Value) IsMapping() bool {
	return v.Present() && v.node.Kind == yaml.MappingNode
}

// Failed reports whether the value has a problem, or is missing, so that nothing else may rest on it.
func (v Value) Failed() bool {
	return v.state.failed
}

// FileHasProblems reports whether any value so far has had one.
func (v Value) FileHasProblems() bool {
	return len(v.reader.problems) > 0
}

// Folder returns that of the file.
func (v Value) Folder() string {
	return filepath.Dir(v.reader.Path)
}

// Fail reports a problem, unless the value has one already.
func (v Value) Fail(format string, args ...any) {
	if !v.state.failed && v.reader.values <= v.reader.maxValues() {
		v.state.failed = true
		v.reader.problems = append(v.reader.problems, v.problem(fmt.Sprintf(format, args...)))
	}
}

// Warn notes that the value is valid, but probably not wise.
func (v Value) Warn(message string) {
	if !v.state.missing {
		v.reader.warnings = append(v.reader.warnings, v.problem(message))
	}
}

// Caution is Warn for a setting that would lock users out, or revoke the wrong ones.
func (v Value) Caution(format string, args ...any) {
	if message := fmt.Sprintf(format, args...); !v.state.missing {
		v.Warn(message)
		v.reader.cautions = append(v.reader.cautions, v.problem(message))
	}
}

func (v Value) problem(message string) Problem {
	return Problem{File: v.reader.Path, Line: v.line, Message: strings.TrimPrefix(v.path+": ", ": ") + message}
}

// Line returns the value's, or that of its mapping if it is absent.
func (v Value) Line() int {
	return v.line
}

// AsSecret returns the value, marked as a secret for Reader.Missing.
func (v Value) AsSecret() Value {
	v.secret = true
	return v
}

// lacks reports a variable or a file that is not there. Under AllowMissing that only ends the value's checks.
func (v Value) lacks(message string) {
	switch r := v.reader; {
	case !r.AllowMissing || v.state.failed:
		v.Fail("%s", message)
	case v.secret:
		r.missingSecrets, *v.state = append(r.missingSecrets, v.problem(message)), state{true, true}
	default:
		r.missing, *v.state = append(r.missing, v.problem(message)), state{true, true}
	}
}

// Text returns a value that must be there, with its variables filled in from the environment.
func (v Value) Text() string {
	var unset []string
	text := v.Expand(func(name string) string {
		if v.reader.Confined != nil {
			v.Fail("has a variable, and a %s cannot read the environment; put the value in a file, and name that with the setting's _file twin", v.reader.Kind)
			return "?"
		}
		if found := os.Getenv(name); found != "" {
			return found
		}
		unset = append(unset, "the environment variable "+name+" is not set, or is empty")
		return "${" + name + "}"
	})
	if unset != nil {
		v.lacks(strings.Join(unset, "; "))
	}
	return text
}

var (
	variable     = regexp.MustCompile(`\$\$\{|\$\{[^}]*\}?`)
	variableName = regexp.MustCompile(`^\$\{([A-Za-z_]\w*)\}$`)
)

// Expand is Text with another source for each ${NAME}. The file has been parsed, so no variable can add
// YAML of its own. $${ stands for a plain ${.
func (v Value) Expand(lookUp func(name string) string) string {
	switch {
	case !v.Present():
		v.Fail("is missing")
		return ""
	case v.node.Kind != yaml.ScalarNode:
		v.Fail("must be a single value, not a list or a mapping")
		return ""
	case !strings.HasPrefix(v.node.Tag, "!!"):
		v.Fail("starts with !, which YAML reads as a tag; put it in quotes")
		return ""
	}
	text := variable.ReplaceAllStringFunc(v.node.Value, func(match string) string {
		if match == "$${" {
			return "${"
		} else if name := variableName.FindStringSubmatch(match); name != nil {
			return lookUp(name[1])
		}
		v.Fail("write a variable as ${NAME}, and a plain ${ as $${")
		return ""
	})
	if text == "" {
		v.Fail("is empty")
	} else if strings.HasPrefix(text, "“") || strings.HasPrefix(text, "‘") {
		v.Fail(`starts with a curly quote; YAML needs " or '`)
	}
	return text
}

// isGiven reports whether the value is there, with any variable that it names.
func (v Value) isGiven() bool {
	return v.Present() && (v.Text() == "" || !v.state.missing)
}

// TextOr is Text for a value that may be absent.
func (v Value) TextOr(fallback string) string {
	if !v.Present() {
		return fallback
	}
	return v.Text()
}

// Matching returns text that has the form which the pattern gives and what describes.
func (v Value) Matching(pattern *regexp.Regexp, what string) string {
	text := v.Text()
	if !pattern.MatchString(text) {
		v.Fail("%q is not %s", text, what)
	}
	return text
}

// OneOf returns one of the choices. An absent value gives the fallback.
func OneOf[T ~string](v Value, fallback T, choices ...T) T {
	if !v.isGiven() {
		return fallback
	}
	choice := T(v.Text())
	if !slices.Contains(choices, choice) {
		v.Fail("%q is not one of %v", choice, choices)
	}
	return choice
}

// BoolOr also takes yes, no, on and off.
func (v Value) BoolOr(fallback bool) bool {
	if !v.isGiven() {
		return fallback
	}
	switch strings.ToLower(v.Text()) {
	case "true", "yes", "on":
		return true
	case "false", "no", "off":
	default:
		v.Fail("must be true or false")
	}
	return false
}

// IntWithin returns a whole number. An absent value gives the fallback.
func (v Value) IntWithin(fallback, low, high int) int {
	if !v.isGiven() {
		return fallback
	}
	number, err := strconv.Atoi(v.Text())
	if err != nil || number < low || number > high {
		v.Fail("must be a whole number from %d to %d", low, high)
	}
	return number
}

const day = 24 * time.Hour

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

// DurationWithin returns a duration. An absent value gives the fallback.
func (v Value) DurationWithin(fallback, low, high time.Duration) time.Duration {
	if !v.isGiven() {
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
func (v Value) List() []Value {
	if !v.Present() {
		return nil
	}
	if v.node.Kind != yaml.SequenceNode {
		return []Value{v}
	}
	var items []Value
	for i, node := range v.node.Content {
		if item := v.inner(node, fmt.Sprintf("%s[%d]", v.path, i), node.Line); item.Present() {
			items = append(items, item)
		} else if v.reader.values > v.reader.maxValues() {
			break
		}
	}
	return items
}

// Items is List for a list that narrows something. An empty one would read as "nothing"
// but act as "everything", so it is refused.
func (v Value) Items() []Value {
	items := v.List()
	if v.Present() && len(items) == 0 {
		v.Fail("is an empty list; fill it, or remove the line")
	}
	return items
}

// Each reads every one of a value's items.
func Each[T any](v Value, read func(Value) T) []T {
	var results []T
	for _, item := range v.Items() {
		results = append(results, read(item))
	}
	return results
}

// FilePath returns a path that, if relative, starts at the file that is being read.
func (v Value) FilePath() string {
	path := v.reader.resolve(v.Text())
	if confined := v.reader.Confined; confined != nil && !v.state.failed {
		if err := confined.CheckPath(path); err != nil {
			v.Fail("%v", err)
		}
	}
	return path
}

func (r *Reader) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(r.Path), path)
}

// FileText returns the content of the file that the value names, without the white space around it.
// For one that is missing it returns the path, so that two settings with one file still have one text.
func (v Value) FileText() string {
	v = v.AsSecret()
	path := v.FilePath()
	if v.state.failed {
		return path
	}
	text, err := v.reader.ReadText(path)
	_, absent := os.Lstat(path)
	switch text = strings.TrimSpace(text); {
	case err != nil && absent != nil: // The value may be the secret itself, so it is not quoted.
		v.lacks(fmt.Sprintf("%v; this setting takes the path of a file, and a relative one starts at the %s's folder", err, v.reader.Kind))
		return path
	case err != nil:
		v.Fail("%s: %v", path, err)
	case text == "":
		v.Fail("%s is empty", path)
	}
	return text
}

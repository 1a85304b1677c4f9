package proof

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/rescind/rescind/internal/yamlfile"
)

// values are a drill's, by name.
type values map[string]string

// A text is from a drill file. Each ${name} in it is marked by a NUL on either side.
type text string

var marked = regexp.MustCompile(`\x00\w+\x00`)

// String returns the text as the file has it, and so without any secret.
func (t text) String() string {
	return marked.ReplaceAllStringFunc(string(t), func(mark string) string { return "${" + strings.Trim(mark, "\x00") + "}" })
}

// fill puts the values in. It never looks into a value for further names.
func (t text) fill(with values, escape func(string) string) string {
	return marked.ReplaceAllStringFunc(string(t), func(mark string) string { return escape(with[strings.Trim(mark, "\x00")]) })
}

func asItIs(value string) string { return value }

// A scope has the names of the values that a step may use.
type scope struct {
	drill *Drill
	names []string
}

func (s *scope) add(names ...string) {
	s.names = append(s.names, names...)
}

// inner returns a scope whose new names stay its own.
func (s *scope) inner() *scope {
	return &scope{drill: s.drill, names: slices.Clone(s.names)}
}

// isVariable tells the environment's names from the drill's own.
func isVariable(name string) bool {
	return name == strings.ToUpper(name)
}

// readText notes in the step which values it uses.
func (s *scope) readText(v yamlfile.Value, of *step) text {
	return text(v.Expand(func(name string) string {
		if isVariable(name) {
			if s.drill.environment[name] = os.Getenv(name); os.Getenv(name) == "" {
				v.Fail("the environment variable %s is not set, or is empty", name)
			}
		} else if !slices.Contains(s.names, name) {
			v.Fail("no earlier step takes ${%s}; here there are %v, and variables of the environment in upper case", name, slices.Compact(slices.Sorted(slices.Values(s.names))))
		}
		of.used = append(of.used, name)
		return fmt.Sprint("\x00", name, "\x00")
	}))
}

package yamlfile

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
	"go.yaml.in/yaml/v3"
)

// Fields is a mapping of settings. The names that Get is asked for are the valid ones,
// and Done reports the rest.
type Fields struct {
	Of     Value
	Names  []string // In the file's order.
	values map[string]Value
	asked  []string
	// afterComma are the names that follow a plain value and a comma without a space.
	afterComma []string
}

// Fields reads a mapping. An absent value gives an empty one.
func (v Value) Fields() *Fields {
	f := &Fields{Of: v, values: map[string]Value{}}
	if v.Present() {
		f.add(v, 0)
	}
	return f
}

// add takes in a mapping's keys. Those that come through << yield to those already there.
func (f *Fields) add(from Value, depth int) {
	const maxMergeDepth = 8
	if from.node.Kind != yaml.MappingNode || depth > maxMergeDepth {
		from.Fail("must be a mapping of names to values")
		return
	}
	var merges []Value
	var previous *yaml.Node
	for pair := range slices.Chunk(from.node.Content, 2) {
		name := pair[0].Value
		// What may be the rest of a secret that has a comma must not be quoted.
		if from.node.Style == yaml.FlowStyle && previous != nil && previous.Kind == yaml.ScalarNode && previous.Style == 0 {
			adjacent := previous.Line == pair[0].Line && previous.Column+utf8.RuneCountInString(previous.Value)+1 == pair[0].Column
			if pair[1].Tag == "!!null" && pair[1].Value == "" && (adjacent || !strings.Contains(name, ":")) {
				f.failAtComma(pair[0].Line)
				previous = pair[0]
				continue
			} else if adjacent {
				f.afterComma = append(f.afterComma, name)
			}
		}
		previous = pair[1]
		// "key:secret" lacks a space, and must not be quoted whole.
		if before, _, found := strings.Cut(name, ":"); found && pair[1].Tag == "!!null" {
			f.child(before, nil, pair[0].Line).Fail("needs a space after the colon")
			continue
		}
		earlier, repeated := f.values[name]
		switch {
		case pair[0].Tag == "!!merge":
			merges = append(merges, f.child(name, pair[1], pair[0].Line).List()...)
		case !repeated:
			f.Names = append(f.Names, name)
			f.values[name] = f.child(name, pair[1], pair[0].Line)
		case depth == 0:
			f.child(name, nil, pair[0].Line).Fail("is set twice; it was already set on line %d", earlier.line)
		}
	}
	for _, merge := range merges {
		f.add(merge, depth+1)
	}
}

func (f *Fields) failAtComma(line int) {
	at := f.Of
	at.line = line
	at.Fail("has text after a comma that is no setting with a value; inside { }, a value that holds a comma needs quotes")
}

func (f *Fields) child(name string, node *yaml.Node, line int) Value {
	return f.Of.inner(node, strings.TrimPrefix(f.Of.path+"."+name, "."), line)
}

// Get returns a setting, which may be absent.
func (f *Fields) Get(name string) Value {
	f.asked = append(f.asked, name)
	if onAsk := f.Of.reader.OnAsk; onAsk != nil {
		onAsk(f.Of.path, name)
	}
	if v, found := f.values[name]; found {
		return v
	}
	absent := f.child(name, nil, f.Of.line)
	// What is missing from something that is no mapping is not worth a second message.
	absent.state.failed = f.Of.Present() && f.Of.node.Kind != yaml.MappingNode
	return absent
}

// Done reports each name that was not asked for, with the nearest that was.
func (f *Fields) Done() {
	for _, name := range f.Names {
		if slices.Contains(f.asked, name) {
			continue
		}
		if slices.Contains(f.afterComma, name) {
			f.failAtComma(f.values[name].line)
			continue
		}
		distance := func(valid string) int {
			typed := strings.ToLower(name[:min(len(name), 64)])
			if strings.Contains(valid, typed) || strings.Contains(typed, valid) {
				return min(2, levenshtein.ComputeDistance(typed, valid))
			}
			return levenshtein.ComputeDistance(typed, valid)
		}
		nearest := slices.MinFunc(f.asked, func(a, b string) int { return distance(a) - distance(b) })
		f.values[name].Fail("unknown setting; did you mean %q?", nearest)
	}
}

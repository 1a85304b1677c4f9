package yamlfile

import (
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Settings stand for what a file has said, with its variables and the files that it names. They hold
// the names of settings, and of each value only a digest.
type Settings struct {
	digest [sha256.Size]byte
	// These are set for a mapping, and for a list whose items have names. Each name is as it follows that of the whole.
	names  []string
	inner  map[string]*Settings
	isList bool
}

// Changes name settings, as in issuers[shop].audiences.
type Changes struct {
	Changed, Added, Removed []string
}

// ChangesSince compares two readings of a file. Nil stands for a file that says nothing.
func (s *Settings) ChangesSince(old *Settings) (changes Changes) {
	orEmpty := func(s *Settings) *Settings {
		if s == nil {
			return &Settings{inner: map[string]*Settings{}}
		}
		return s
	}
	changes.compare(orEmpty(old), orEmpty(s), "")
	return changes
}

func (c *Changes) compare(old, next *Settings, path string) {
	label := func(name string) string { return strings.TrimPrefix(path+name, ".") }
	if old.inner == nil || next.inner == nil || old.isList != next.isList {
		if old.digest != next.digest {
			c.Changed = append(c.Changed, label(""))
		}
		return
	}
	var oldOrder, order []string
	for _, name := range old.names {
		if next.inner[name] == nil {
			c.Removed = append(c.Removed, label(name))
		} else {
			oldOrder = append(oldOrder, name)
		}
	}
	for _, name := range next.names {
		if old.inner[name] == nil {
			c.Added = append(c.Added, label(name))
		} else {
			order = append(order, name)
			c.compare(old.inner[name], next.inner[name], path+name)
		}
	}
	if next.isList && !slices.Equal(order, oldOrder) {
		c.Changed = append(c.Changed, "the order of "+label(""))
	}
}

// settingsIn takes a part of a file that has been read without a problem.
func (r *Reader) settingsIn(node *yaml.Node, namesFile bool) *Settings {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	s, sum := &Settings{}, sha256.New()
	switch node.Kind {
	case yaml.MappingNode:
		s.inner = map[string]*Settings{}
		r.addFields(s, node)
		for _, name := range slices.Sorted(slices.Values(s.names)) {
			fmt.Fprintf(sum, "%q %x", name, s.inner[name].digest)
		}
	case yaml.SequenceNode:
		s.inner, s.isList = map[string]*Settings{}, true
		for _, item := range node.Content {
			inner := r.settingsIn(item, namesFile)
			s.addItem(nameOf(item), inner)
			sum.Write(inner.digest[:])
		}
	default:
		text := variable.ReplaceAllStringFunc(node.Value, func(match string) string { return os.Getenv(strings.Trim(match, "${}")) })
		if fmt.Fprintf(sum, "%q %q", node.Value, text); namesFile {
			fmt.Fprintf(sum, "%x", r.Files[r.resolve(text)])
		}
	}
	sum.Sum(s.digest[:0])
	return s
}

// addFields lets those that come through << yield to the others.
func (r *Reader) addFields(s *Settings, node *yaml.Node) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	var merges []*yaml.Node
	if node.Kind == yaml.SequenceNode {
		merges = node.Content
	}
	for i := 0; node.Kind == yaml.MappingNode && i < len(node.Content); i += 2 {
		if key, name := node.Content[i], "."+node.Content[i].Value; key.Tag == "!!merge" {
			merges = append(merges, node.Content[i+1])
		} else if s.inner[name] == nil {
			s.names, s.inner[name] = append(s.names, name), r.settingsIn(node.Content[i+1], strings.HasSuffix(name, "_file"))
		}
	}
	for _, merge := range merges {
		r.addFields(s, merge)
	}
}

// addItem makes the list one value if any item has no name.
func (s *Settings) addItem(name string, item *Settings) {
	if name == "" || s.inner == nil {
		s.names, s.inner = nil, nil
		return
	}
	label := "[" + name + "]"
	for n := 2; s.inner[label] != nil; n++ {
		label = fmt.Sprintf("[%s #%d]", name, n)
	}
	s.names, s.inner[label] = append(s.names, label), item
}

// nameOf returns an item's name, or else its path or prefix, as the file has it.
func nameOf(item *yaml.Node) string {
	for _, field := range []string{"name", "path", "prefix"} {
		for i := 0; item.Kind == yaml.MappingNode && i < len(item.Content); i += 2 {
			if item.Content[i].Value == field {
				return item.Content[i+1].Value
			}
		}
	}
	return ""
}

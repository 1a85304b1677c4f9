package yamlfile

import (
	"encoding/json"
	"strings"

	"go.yaml.in/yaml/v3"
)

// maxDepth also ends an alias that holds itself.
const maxDepth = 32

// DataFields is Fields for a mapping of the user's own data, in which a value may be null.
func (v Value) DataFields() *Fields {
	v.nullable = true
	return v.Fields()
}

// Data returns a value of any shape, for encoding as JSON. Each text in it is what the function makes of it.
// A number is one only if JSON would write it so: 007 and 0x10 stay text.
func (v Value) Data(text func(Value) any) any {
	v.nullable = true
	return v.data(text, 0)
}

func (v Value) data(text func(Value) any, depth int) any {
	switch {
	case !v.Present() || v.node.Tag == "!!null":
		return nil
	case depth > maxDepth:
		v.Fail("is nested more than %d deep", maxDepth)
		return nil
	case v.IsMapping():
		object, f := map[string]any{}, v.Fields()
		for _, name := range f.Names {
			object[name] = f.Get(name).data(text, depth+1)
		}
		return object
	case v.node.Kind == yaml.SequenceNode:
		list := []any{}
		for _, item := range v.List() {
			list = append(list, item.data(text, depth+1))
		}
		return list
	case v.node.Tag == "!!bool":
		return strings.EqualFold(v.node.Value, "true")
	case (v.node.Tag == "!!int" || v.node.Tag == "!!float") && json.Valid([]byte(v.node.Value)):
		return json.Number(v.node.Value)
	case v.node.Value == "" && v.node.Tag == "!!str":
		return ""
	}
	return text(v)
}

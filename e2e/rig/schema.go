package rig

import (
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"
)

var PolicySchema = sync.OnceValue(func() *jsonschema.Schema {
	return jsonschema.NewCompiler().MustCompile("../../config/rescind.schema.json")
})

var TeamSchema = sync.OnceValue(func() *jsonschema.Schema {
	return jsonschema.NewCompiler().MustCompile("../../config/team.schema.json")
})

func Documents(t testing.TB, text string) (found []any) {
	t.Helper()
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document any
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return found
		} else if err != nil {
			t.Fatalf("%s\n%v", text, err)
		}
		found = append(found, document)
	}
}

func FitsSchema(t testing.TB, policy string) error {
	return PolicySchema().Validate(Documents(t, policy)[0])
}

// Matches lets the excerpt leave out keys and items.
func Matches(tree, excerpt any) bool {
	switch excerpt := excerpt.(type) {
	case map[string]any:
		mapping, ok := tree.(map[string]any)
		for name, value := range excerpt {
			ok = ok && Matches(mapping[name], value)
		}
		return ok
	case []any:
		items, ok := tree.([]any)
		for _, wanted := range excerpt {
			ok = ok && slices.ContainsFunc(items, func(item any) bool { return Matches(item, wanted) })
		}
		return ok
	}
	return tree == excerpt
}

package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A schema has the keywords that say what a setting takes.
type schema struct {
	Ref                     string `json:"$ref"`
	AllOf, AnyOf, OneOf     []*schema
	Properties, Definitions map[string]*schema
	AdditionalProperties    json.RawMessage
	Enum                    []string
	Minimum, Maximum        *int
}

// forms returns what a setting may be: the mappings, and a description of any other kind
// that the reader's messages give away.
func (s *schema) forms(root *schema) (mappings []*schema, kind string) {
	switch name := strings.TrimPrefix(s.Ref, "#/definitions/"); {
	case name == "duration" || name == "flag":
		return nil, name
	case name != "":
		return root.Definitions[name].forms(root)
	case s.Enum != nil:
		return nil, fmt.Sprint(slices.Sorted(slices.Values(s.Enum)))
	case s.Minimum != nil:
		return nil, fmt.Sprintf("%d to %d", *s.Minimum, *s.Maximum)
	case s.AdditionalProperties != nil:
		return []*schema{s}, ""
	}
	// Items are left out: a list of one is written without brackets.
	for _, alternative := range slices.Concat(s.AllOf, s.AnyOf, s.OneOf) {
		more, itsKind := alternative.forms(root)
		mappings, kind = append(mappings, more...), kind+itsKind
	}
	return mappings, kind
}

var kindMessage = regexp.MustCompile(`^(\S+): .*(?:is not one of \[(.*)\]|is not a (duration)|whole number from (.*)|must be (true) or false)`)

// probe reads a policy that has only this mapping at this path. It returns the names that
// the reader looked for there, and what it said that each wrong value should have been.
func probe(t *testing.T, policy any, path string) (asked map[string]bool, kinds map[string]string) {
	asked, kinds = map[string]bool{}, map[string]string{}
	r := newReader(filepath.Join(t.TempDir(), "p.yaml"))
	r.OnAsk = func(mapping, name string) {
		if mapping == path {
			asked[name] = true
		}
	}
	text, _ := json.Marshal(policy)
	if err := os.WriteFile(r.Path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := load(r)
	problems, _ := errors.AsType[Problems](err)
	for _, problem := range problems {
		if m := kindMessage.FindStringSubmatch(problem.Message); m != nil {
			if m[2] != "" {
				m[2] = fmt.Sprint(slices.Sorted(strings.FieldsSeq(m[2])))
			}
			kinds[strings.TrimPrefix(m[1], path+".")] = m[2] + m[3] + m[4] + strings.ReplaceAll(m[5], "true", "flag")
		}
	}
	return asked, kinds
}

func TestTheSchemaHasExactlyTheSettingsOfTheReader(t *testing.T) {
	root := &schema{}
	if err := json.Unmarshal([]byte(Schema), root); err != nil {
		t.Fatal(err)
	}
	var sourceTypes []string
	var compare func(s *schema, path string, within func(any) any)
	compare = func(s *schema, path string, within func(any) any) {
		settings := s.Properties
		if settings == nil { // Its names are the user's.
			other := &schema{}
			if err := json.Unmarshal(s.AdditionalProperties, other); err != nil {
				t.Fatal(path, err)
			}
			settings = map[string]*schema{"any": other}
		} else if string(s.AdditionalProperties) != "false" {
			t.Errorf("%s allows unknown settings", path)
		}

		// Some settings are read only beside a certain value of another.
		base, contexts := map[string]any{}, []map[string]any{{}}
		for name, setting := range settings {
			base[name] = "?"
			_, kind := setting.forms(root)
			if choices, isEnum := strings.CutPrefix(kind, "["); isEnum {
				for choice := range strings.FieldsSeq(strings.TrimSuffix(choices, "]")) {
					contexts = append(contexts, map[string]any{name: choice})
				}
			}
		}
		fixed := map[string]any{}
		if path == "sources" {
			fixed["type"], sourceTypes = settings["type"].Enum[0], append(sourceTypes, settings["type"].Enum...)
		}
		asked, kinds := map[string]bool{}, map[string]string{}
		for _, context := range contexts {
			mapping := maps.Clone(base)
			maps.Copy(mapping, fixed)
			maps.Copy(mapping, context)
			moreAsked, moreKinds := probe(t, within(mapping), path)
			maps.Copy(asked, moreAsked)
			maps.Copy(kinds, moreKinds)
		}
		if got, want := slices.Sorted(maps.Keys(settings)), slices.Sorted(maps.Keys(asked)); !slices.Equal(got, want) {
			t.Errorf("%s %v:\nthe schema has %v\nthe reader has %v", path, fixed, got, want)
		}

		for name, setting := range settings {
			inner, beside := strings.TrimPrefix(path+"."+name, "."), map[string]any{}
			around := func(v any) any {
				mapping := maps.Clone(fixed)
				maps.Copy(mapping, beside)
				mapping[name] = v
				return within(mapping)
			}
			if inner == "routes.redirect" {
				beside["action"] = "logout"
			}
			mappings, kind := setting.forms(root)
			if kind != kinds[name] && fixed[name] == nil {
				t.Errorf("%s: the schema takes %q, and the reader %q", inner, kind, kinds[name])
			}
			if nested, _ := probe(t, around(map[string]any{"any": "?"}), inner); len(mappings) == 0 && len(nested) > 0 {
				t.Errorf("%s: the reader takes a mapping", inner)
			}
			for _, mapping := range mappings {
				compare(mapping, inner, around)
			}
		}
	}
	compare(root, "", func(v any) any { return v })

	if got, want := fmt.Sprint(slices.Sorted(slices.Values(sourceTypes))), fmt.Sprint(slices.Sorted(maps.Keys(sourceReaders))); got != want {
		t.Errorf("the schema has the sources %s, and the reader %s", got, want)
	}
}

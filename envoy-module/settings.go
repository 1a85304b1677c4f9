//go:build cgo && linux

package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/rescind/rescind/shared/demands"
	"github.com/rescind/rescind/shared/inproxy"
)

type settings struct {
	inproxy.Settings
	readiness bool
}

// readSettings takes the Traefik plugin's, except a route's demands. Its errors never quote a value, which could be the key.
func readSettings(text []byte) (*settings, error) {
	var given map[string]json.RawMessage
	if len(text) > 0 && json.Unmarshal(text, &given) != nil {
		return nil, errors.New("it must be a google.protobuf.Struct")
	}
	s := &settings{}
	fields := map[string]any{"servers": &s.Servers, "key": &s.Key, "keyFile": &s.KeyFile, "caFile": &s.CAFile, "name": &s.Name, "readiness": &s.readiness}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		value := given[name]
		if name == "servers" && bytes.HasPrefix(value, []byte(`"`)) {
			value = slices.Concat([]byte("["), value, []byte("]"))
		}
		if demands.Read(map[string]any{name: ""}).Unknown == nil {
			return nil, fmt.Errorf("%s belongs in a route's DynamicModuleFilterPerRoute", name)
		}
		if fields[name] == nil {
			return nil, fmt.Errorf("%s is not one of the settings %v", demands.ShowName(name), slices.Sorted(maps.Keys(fields)))
		}
		if json.Unmarshal(value, fields[name]) != nil {
			return nil, fmt.Errorf("%s must be %s", name, cmp.Or(map[string]string{"servers": "a list of URLs", "readiness": "true or false"}[name], "text, in quotes"))
		}
	}
	return s, s.Check()
}

// readRouteSettings is as strict as readSettings.
func readRouteSettings(text []byte) (*demands.Route, error) {
	var given map[string]any
	if len(text) > 0 && json.Unmarshal(text, &given) != nil {
		return nil, errors.New("it must be a google.protobuf.Struct")
	}
	read := demands.Read(given)
	if read.Unknown != nil {
		return nil, fmt.Errorf("%s is not one of the settings [audiences auth issuers requireScopes]", read.Unknown[0])
	}
	return read, read.Wrong
}

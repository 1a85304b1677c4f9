package releases

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
)

// Scripts, policies, clients and dashboards hold these names. Each list is read in the same way
// from a release and from today's code. The schema and the API's description stand for the code,
// since other tests hold them to it.
var names = map[string]func(*testing.T, release) []string{
	"commands and flags": commands,
	"policy settings":    settings,
	"API routes":         routes,
	"reasons":            reasons,
	"metrics":            metrics,
}

func TestNoNameOfAReleaseIsGone(t *testing.T) {
	eachRelease(t, func(t *testing.T, old release) {
		for what, list := range names {
			t.Run(what, func(t *testing.T) {
				was, is := list(t, old), list(t, today())
				if t.Logf("%d then, %d now", len(was), len(is)); len(was) < 10 {
					t.Errorf("found only %q", was)
				}
				for _, name := range was {
					if !slices.Contains(is, name) {
						t.Errorf("%s is gone", name)
					}
				}
			})
		}
	})
}

// commands asks the shell's completion, which lists the commands, and each one's flags.
func commands(t *testing.T, r release) (found []string) {
	s := rig.Newcomer(t, r.binary)
	complete := func(typed ...string) (words []string) {
		offered, _, _ := strings.Cut(s.MustRun(append([]string{"__completeNoDesc"}, typed...)...), ":")
		return strings.Fields(offered)
	}
	for _, command := range complete("") {
		found = append(found, command)
		for _, flag := range complete(command, "-") {
			found = append(found, command+" "+flag)
		}
	}
	return found
}

// walk returns the path of each property below a JSON Schema, and each value that one may have.
func walk(root, schema any, path string) (found []string) {
	object, _ := schema.(map[string]any)
	if ref, ok := object["$ref"].(string); ok {
		target := root
		for _, step := range strings.Split(ref, "/")[1:] {
			target = member(target, step)
		}
		found = walk(root, target, path)
	}
	properties, _ := object["properties"].(map[string]any)
	for name, property := range properties {
		found = append(append(found, path+"."+name), walk(root, property, path+"."+name)...)
	}
	for _, value := range elements(object["enum"]) {
		found = append(found, fmt.Sprint(path, ": ", value))
	}
	for _, keyword := range []string{"allOf", "anyOf", "oneOf", "then", "items", "additionalProperties", "schema"} {
		for _, inner := range elements(object[keyword]) {
			found = append(found, walk(root, inner, path)...)
		}
	}
	for _, form := range members(object["content"]) {
		found = append(found, walk(root, form, path)...)
	}
	if name, isParameter := object["name"].(string); isParameter {
		found = append(found, path+"?"+name)
	}
	return found
}

func members(object any) map[string]any {
	all, _ := object.(map[string]any)
	return all
}

func member(object any, name string) any {
	return members(object)[name]
}

// elements takes anything but a list for a list of one.
func elements(value any) []any {
	if list, ok := value.([]any); ok || value == nil {
		return list
	}
	return []any{value}
}

func document(t *testing.T, r release, name string) any {
	return rig.Documents(t, lab.ReadFile(t, filepath.Join(r.tree, name)))[0]
}

func settings(t *testing.T, r release) []string {
	schema := document(t, r, "config/rescind.schema.json")
	return walk(schema, schema, "policy")
}

// routes has each route's parameters, roles and members too, and so the kinds, the events and the
// reasons for a revocation.
func routes(t *testing.T, r release) (found []string) {
	description := document(t, r, "docs/openapi.yaml")
	for path, methods := range members(member(description, "paths")) {
		for method, operation := range members(methods) {
			route := strings.ToUpper(method) + " " + path
			found = append(found, route)
			for _, role := range elements(member(operation, "x-roles")) {
				found = append(found, fmt.Sprint(route, " as ", role))
			}
			for _, part := range append(elements(member(operation, "parameters")), member(operation, "requestBody")) {
				found = append(found, walk(description, part, route+" request")...)
			}
			for status, reply := range members(member(operation, "responses")) {
				found = append(found, walk(description, reply, route+" "+status)...)
			}
		}
	}
	return found
}

var reasonConstant = regexp.MustCompile(`Reason = "(\w+)"`)

// reasons are those that a rejected client sees.
func reasons(t *testing.T, r release) (found []string) {
	for _, file := range lab.Must(filepath.Glob(filepath.Join(r.tree, "shared/check/*.go"))) {
		for _, match := range reasonConstant.FindAllStringSubmatch(lab.ReadFile(t, file), -1) {
			found = append(found, match[1])
		}
	}
	return found
}

var (
	sample = regexp.MustCompile(`(?m)^(rescind_\w+)(.*)`)
	label  = regexp.MustCompile(`(\w+)="`)
)

// metrics scrapes a server that has one of everything that is measured.
func metrics(t *testing.T, r release) (found []string) {
	s := r.server(t, "config/examples/rescind.yaml", `secret: "${SHOP_SECRET}"`, `jwks_url: "${PROVIDER}/metrics/keys"`, "\nroutes:", fmt.Sprintf(`
sources: [{name: hook, type: clerk, secret: "%s"}]
webhooks: [{name: alerts, url: "http://%s", secret: "%[1]s"}]
routes:`, lab.HookSecret, proc.Address(proc.FreePort())))
	s.Start()
	s.Revoke(service.Request{Kind: "ban", Value: "mallory"})
	var page string
	lab.Await(t, "the webhook's metric", func() bool {
		page = lab.Send("GET", s.API.Server+"/metrics", "", "").Body
		return strings.Contains(page, "rescind_webhook")
	})
	for _, line := range sample.FindAllStringSubmatch(page, -1) {
		found = append(found, line[1])
		for _, name := range label.FindAllStringSubmatch(line[2], -1) {
			found = append(found, line[1]+" by "+name[1])
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(found)))
}

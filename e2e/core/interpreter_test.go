package core

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
)

// sourceFiles parses the checkout's Go files, by their paths from its top.
func sourceFiles(t *testing.T) map[string]*ast.File {
	files := map[string]*ast.File{}
	lab.Check(t, filepath.WalkDir("../..", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == ".tools" {
			return fs.SkipDir
		}
		if err == nil && strings.HasSuffix(name, ".go") {
			files[filepath.ToSlash(name)[len("../../"):]], err = parser.ParseFile(token.NewFileSet(), name, nil, parser.SkipObjectResolution)
		}
		return err
	}))
	return files
}

// Many of Yaegi's faults show only when a line runs, so every test of the core runs there too.
func TestCoreInTheInterpreter(t *testing.T) {
	packages := map[string]bool{}
	for name := range sourceFiles(t) {
		if strings.HasPrefix(name, "shared/") && strings.HasSuffix(name, "_test.go") {
			packages[path.Dir(name)] = true
		}
	}
	if len(packages) == 0 {
		t.Fatal("found no tests")
	}
	for _, pkg := range slices.Sorted(maps.Keys(packages)) {
		t.Run(pkg, func(t *testing.T) {
			ran := 0
			for name, symbol := range rig.NewInterpreter(t).LoadWithTests(site.Module + "/" + pkg) {
				if test, ok := symbol.Interface().(func(*testing.T)); ok && strings.HasPrefix(name, "Test") {
					t.Run(name, test)
					ran++
				}
			}
			if ran == 0 {
				t.Error("found no tests")
			}
		})
	}
}

// Parallel tests rely on this. With so many recursive types of one shape, the race detector sees loads that overlap.
func TestInterpretersLoadSideBySide(t *testing.T) {
	var source strings.Builder
	for i := range 300 {
		fmt.Fprintf(&source, "type T%d struct{ Next *T%[1]d }\nvar v%[1]d T%[1]d\n", i)
	}
	var loads sync.WaitGroup
	for _, yaegi := range []*rig.Interpreter{rig.NewInterpreter(t), rig.NewInterpreter(t), rig.NewInterpreter(t), rig.NewInterpreter(t)} {
		loads.Go(func() {
			yaegi.Eval(source.String())
			if last := yaegi.Eval("T299{}").Type(); last.Field(0).Type.Elem() != last {
				t.Errorf("%s does not point to its own type", last)
			}
		})
	}
	loads.Wait()
}

func TestLayers(t *testing.T) {
	// What each folder may import, beside itself and the standard library.
	allowed := map[string][]string{
		"shared":         {},
		"traefik-plugin": {site.Module + "/shared/"},
		"envoy-module":   {site.Module + "/shared/", site.Module + "/internal/verifier/"},
		"extauthz":       {site.Module + "/shared/", "github.com/envoyproxy/go-control-plane/", "google.golang.org/"},
		"config":         {site.Module + "/shared/", site.Module + "/internal/yamlfile/", "github.com/fsnotify/", "github.com/go-jose/"},
	}
	for name, file := range sourceFiles(t) {
		folder, _, _ := strings.Cut(name, "/")
		if strings.HasSuffix(name, "_test.go") && folder != "shared" {
			continue
		}
		for _, spec := range file.Imports {
			imported := lab.Must(strconv.Unquote(spec.Path.Value)) + "/"
			startsWith := func(prefix string) bool { return strings.HasPrefix(imported, prefix) }
			standard := !strings.Contains(strings.Split(imported, "/")[0], ".")
			prefixes, limited := allowed[folder]
			if limited && !standard && !startsWith(site.Module+"/"+folder+"/") && !slices.ContainsFunc(prefixes, startsWith) {
				t.Errorf("%s imports %s", name, imported)
			}
			if folder == "internal" && (startsWith(site.Module+"/extauthz/") || startsWith(site.Module+"/traefik-plugin/")) {
				t.Errorf("%s imports a shell", name)
			}
			forTests := strings.HasPrefix(name, "internal/lab/") || strings.Contains(name, "/storetest/") || folder == "e2e"
			if (!forTests && startsWith(site.Module+"/internal/lab/")) || (folder != "cmd" && startsWith(site.Module+"/cmd/")) {
				t.Errorf("%s imports %s", name, imported)
			}
		}
		if folder == "shared" || folder == "traefik-plugin" {
			ast.Inspect(file, func(node ast.Node) bool {
				if _, found := node.(*ast.SelectStmt); found {
					t.Errorf("%s has a select, whose cases Yaegi shares between goroutines", name)
				}
				return true
			})
		}
	}
}

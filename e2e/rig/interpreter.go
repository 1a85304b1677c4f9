package rig

import (
	"maps"
	"reflect"
	"sync"
	"testing"

	"github.com/traefik/yaegi/interp"
	"github.com/traefik/yaegi/stdlib"

	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
)

// loading lets one interpreter read source at a time, as in Traefik. Yaegi completes a recursive
// struct by writing to a type that package reflect already shares with the whole process.
var loading sync.Mutex

// An Interpreter is a Yaegi that is safe to use beside those of other tests.
type Interpreter struct {
	t     testing.TB
	yaegi *interp.Interpreter
}

// NewInterpreter sees the checkout as Traefik and its catalogue do: without unsafe or syscall,
// and without the means to start a program.
func NewInterpreter(t testing.TB) *Interpreter {
	t.Helper()
	gopath := t.TempDir()
	lab.Check(t, site.Site{}.LinkModule(gopath))
	yaegi := interp.New(interp.Options{GoPath: gopath})
	symbols := maps.Clone(stdlib.Symbols)
	symbols["os/os"] = maps.Clone(symbols["os/os"])
	delete(symbols["os/os"], "StartProcess")
	delete(symbols["os/os"], "FindProcess")
	delete(symbols, "net/http/cgi/cgi")
	loading.Lock()
	defer loading.Unlock()
	lab.Check(t, yaegi.Use(symbols))
	return &Interpreter{t, yaegi}
}

// Eval returns the value of some source.
func (i *Interpreter) Eval(source string) reflect.Value {
	i.t.Helper()
	loading.Lock()
	defer loading.Unlock()
	value, err := i.yaegi.Eval(source)
	lab.Check(i.t, err)
	return value
}

// LoadWithTests returns what a package and its tests export.
func (i *Interpreter) LoadWithTests(importPath string) map[string]reflect.Value {
	i.t.Helper()
	loading.Lock()
	defer loading.Unlock()
	lab.Check(i.t, i.yaegi.EvalTest(importPath))
	return i.yaegi.Symbols(importPath)[importPath]
}

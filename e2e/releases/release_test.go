package releases

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/shared/policy"
)

// A release is a tree and its binary. Today's code is one too.
type release struct {
	name, tree, binary string
	// level is its policy.Level.
	level int
}

func today() release {
	return release{"today", proc.Root(), rig.Binary, policy.Level}
}

var released = sync.OnceValue(func() (all []release) {
	for _, commit := range rig.Releases() {
		all = append(all, build(commit))
	}
	return all
})

func build(commit string) release {
	tree := rig.ReleaseTree(commit)
	return release{commit, tree, rig.PlainBinary(tree), levelOf(tree)}
}

var levelConstant = regexp.MustCompile(`const Level = (\d+)`)

func levelOf(tree string) int {
	found := levelConstant.FindSubmatch(lab.Must(os.ReadFile(filepath.Join(tree, "shared/policy/policy.go"))))
	if found == nil {
		return 0
	}
	return lab.Must(strconv.Atoi(string(found[1])))
}

func eachRelease(t *testing.T, test func(t *testing.T, old release)) {
	eachReleaseBelow(t, policy.Level+1, test)
}

// eachReleaseBelow is for what a release lacks unless it is at that level.
func eachReleaseBelow(t *testing.T, level int, test func(t *testing.T, old release)) {
	t.Parallel()
	below := slices.DeleteFunc(slices.Clone(released()), func(r release) bool { return r.level >= level })
	if len(below) == 0 {
		t.Fatal("tools/releases lists none")
	}
	for _, old := range below {
		t.Run(old.name, func(t *testing.T) { test(t, old) })
	}
}

// server prepares one of this release, on one of its own example policies.
func (r release) server(t *testing.T, file string, edits ...string) *rig.Server {
	s := rig.NewServer(t, "config/examples/rescind.yaml")
	s.Binary, s.Checkout = r.binary, r.tree
	s.SetPolicy(file, edits...)
	return s
}

// front starts gateways with this release's plugin and example files.
func (r release) front(s *rig.Server, kinds ...rig.GatewayKind) []*rig.Gateway {
	as := *s
	as.Checkout = r.tree
	return as.Front(kinds...)
}

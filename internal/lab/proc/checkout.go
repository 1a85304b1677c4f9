package proc

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
)

// Root returns the top of the checkout, in which the program must have started unless
// RESCIND_CHECKOUT names it.
var Root = sync.OnceValue(func() string {
	dir, _ := filepath.Abs(os.Getenv("RESCIND_CHECKOUT"))
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "tools", "get")); err == nil {
			return dir
		}
	}
	panic("this must run inside a checkout of Rescind")
})

// Tool returns the path of a program that tools/get has provided, or else that is on PATH.
func Tool(name string) (string, error) {
	for _, candidate := range []string{filepath.Join(Root(), ".tools", "bin", name), name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is missing; run the tests through make, which provides it", name)
}

// Variant returns a file's text. Edits are pairs of old and new text, and each must apply.
func Variant(name string, edits ...string) (string, error) {
	data, err := os.ReadFile(name)
	text := string(data)
	for i := 0; err == nil && i < len(edits); i += 2 {
		if !strings.Contains(text, edits[i]) {
			err = fmt.Errorf("%s does not contain %q", name, edits[i])
		}
		text = strings.Replace(text, edits[i], edits[i+1], 1)
	}
	return text, err
}

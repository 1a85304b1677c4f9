package cache

import (
	"math"
	"os"
	"path/filepath"
	"testing"
)

func TestTheCacheTakesASixthOfTheLeastLimit(t *testing.T) {
	for text, want := range map[string]int{
		"max\n": maxCapacity, "1207959552\n": 192 << 20, "9223372036854771712\n": maxCapacity, "1000": minCapacity, "": maxCapacity,
	} {
		path := filepath.Join(t.TempDir(), "limit")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := capacityUnder(map[string]int64{path: 1, path + ".absent": 1}, math.MaxInt64); got != want {
			t.Errorf("%q: got %d", text, got)
		}
	}
	if got := capacityUnder(nil, 600<<20); got != 100<<20 {
		t.Errorf("under GOMEMLIMIT: got %d", got)
	}
}

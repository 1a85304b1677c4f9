package check

import (
	"os"
	"regexp"
	"runtime/debug"
	"strconv"
)

// A cache takes a sixth of the memory that the process may use, within these bounds. The collector's
// slack can double that. At the most, it holds over 200,000 tokens of the usual size.
const (
	leastCacheBytes = 32 << 20
	mostCacheBytes  = 512 << 20
)

// memoryLimits are where Linux says what a container may use, in bytes, and what the machine has, in KiB.
var memoryLimits = map[string]int64{"/sys/fs/cgroup/memory.max": 1, "/sys/fs/cgroup/memory/memory.limit_in_bytes": 1, "/proc/meminfo": 1 << 10}

var firstNumber = regexp.MustCompile(`\d+`)

func cacheBytes() int {
	return cacheBytesUnder(memoryLimits, debug.SetMemoryLimit(-1)) // That only reads GOMEMLIMIT.
}

func cacheBytesUnder(files map[string]int64, limit int64) int {
	for path, unit := range files {
		text, _ := os.ReadFile(path) // Most systems have only some of them.
		if number, err := strconv.ParseInt(string(firstNumber.Find(text)), 10, 64); err == nil {
			limit = earliest(limit, number*unit)
		}
	}
	if limit/6 < leastCacheBytes {
		return leastCacheBytes
	}
	return int(earliest(limit/6, mostCacheBytes))
}

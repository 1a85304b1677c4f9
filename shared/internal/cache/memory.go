package cache

import (
	"os"
	"regexp"
	"runtime/debug"
	"strconv"
)

// A cache takes a sixth of the memory that the process may use, within these bounds. The collector's
// slack can double that. At the most, it holds over 300,000 tokens of the usual size.
const (
	minCapacity = 32 << 20
	maxCapacity = 512 << 20
)

// memoryLimits are where Linux says what a container may use, in bytes, and what the machine has, in KiB.
var memoryLimits = map[string]int64{"/sys/fs/cgroup/memory.max": 1, "/sys/fs/cgroup/memory/memory.limit_in_bytes": 1, "/proc/meminfo": 1 << 10}

var firstNumber = regexp.MustCompile(`\d+`)

// Capacity returns the bytes that a cache may take in this process.
func Capacity() int {
	return capacityUnder(memoryLimits, debug.SetMemoryLimit(-1)) // That only reads GOMEMLIMIT.
}

func capacityUnder(files map[string]int64, limit int64) int {
	for path, unit := range files {
		text, _ := os.ReadFile(path) // Most systems have only some of them.
		if number, err := strconv.ParseInt(string(firstNumber.Find(text)), 10, 64); err == nil && number*unit < limit {
			limit = number * unit
		}
	}
	if limit/6 < minCapacity {
		return minCapacity
	}
	if limit/6 > maxCapacity {
		return maxCapacity
	}
	return int(limit / 6)
}

// Package lab holds what tests share: a made-up issuer, an HTTP client, Redis, and a link that can be broken.
package lab

import (
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab/proc"
)

// InParallel calls work for each number below n.
func InParallel(n, workers int, work func(i int)) {
	var running sync.WaitGroup
	for first := range workers {
		running.Go(func() {
			for i := first; i < n; i += workers {
				work(i)
			}
		})
	}
	running.Wait()
}

func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must is for set-up that only a broken machine can fail.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func Await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	if err := proc.Await(time.Minute, holds); err != nil {
		t.Fatalf("%s: %v", what, err)
	}
}

func ReadFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	Check(t, err)
	return string(data)
}

func StartRedis(t testing.TB, lines ...string) *proc.Redis {
	t.Helper()
	redis, err := proc.StartRedis(t.TempDir(), lines...)
	Check(t, err)
	t.Cleanup(func() { redis.Kill() })
	return redis
}

// CheckLog holds a server's log to what every log must satisfy, and shows its end after a failure.
func CheckLog(t testing.TB, log string) {
	t.Helper()
	for _, forbidden := range []string{"DATA RACE", "panic", "eyJ", AdminKey, GatewayKey, string(Secrets["shop"]), string(Secrets["billing"]), TeamKey("billing")} {
		if strings.Contains(log, forbidden) {
			t.Errorf("the server's log holds %q", forbidden)
		}
	}
	if t.Failed() {
		t.Logf("the end of a server's log:\n%s", log[max(0, len(log)-4000):])
	}
}

// NextSecond waits until a token's times, which are in whole seconds, are later than now.
func NextSecond(t testing.TB) {
	now := time.Now().Unix()
	Await(t, "the next second", func() bool { return time.Now().Unix() > now })
}

//go:build cgo && linux

// Command envoy-module is the shell that runs inside Envoy, as a dynamic module. It follows a Rescind
// server as the Traefik plugin does. "make module" builds it as a shared library.
package main

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/rescind/rescind/envoy-module/internal/abi"
	"github.com/rescind/rescind/internal/verifier"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/inproxy"
)

func init() {
	abi.Serve(module{})
}

// main is never run.
func main() {}

var shell = &inproxy.Shell{Type: "envoy", Verify: verifier.Verify, Log: abi.Warn}

type module struct{}

// Configure is called for each listener that has the filter, and again when that is reloaded.
func (module) Configure(name string, text []byte) (abi.Config, error) {
	if name != "rescind" {
		return nil, fmt.Errorf("filter_name must be rescind, and not %q", name)
	}
	settings, err := readSettings(text)
	if err != nil {
		return nil, fmt.Errorf("filter_config: %w", err)
	}
	ctx, leave := context.WithCancel(context.Background())
	c := &config{isProbe: settings.readiness, leave: leave}
	if abi.Validating() {
		return c, nil // No server is to wait for this process.
	}
	if err := inproxy.JoinFleet(ctx, shell, &settings.Settings, c.use); err != nil {
		leave()
		return nil, fmt.Errorf("filter_config: %w", err)
	}
	return c, nil
}

// ConfigureRoute is called for each DynamicModuleFilterPerRoute. It is not told which filter that is for.
func (module) ConfigureRoute(text []byte) (abi.Route, error) {
	given, err := readRouteSettings(text)
	if err != nil {
		return nil, fmt.Errorf("a route's filter_config: %w", err)
	}
	return &route{settings: given}, nil
}

// Exit says goodbye, so that writes do not go on waiting for this gateway.
func (module) Exit() {
	told := make(chan struct{})
	go func() {
		inproxy.Quit()
		close(told)
	}()
	select {
	case <-told:
	case <-time.After(1500 * time.Millisecond):
	}
}

type config struct {
	checkers atomic.Pointer[checkers]
	isProbe  bool
	leave    context.CancelFunc
}

// Workers use neverWaiting, and leave to a goroutine what needs the checker itself.
type checkers struct {
	checker, neverWaiting *check.Checker
}

func (c *config) use(checker *check.Checker) {
	c.checkers.Store(&checkers{checker, checker.NeverWaiting()})
}

func (c *config) NewFilter(stream *abi.Stream) abi.Filter {
	return &filter{checkers: c.checkers.Load(), isProbe: c.isProbe, stream: stream}
}

func (c *config) Close() {
	c.leave()
}

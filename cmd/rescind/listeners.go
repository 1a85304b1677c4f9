package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"regexp"
	"runtime"
	"strings"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/extauthz"
	"github.com/rescind/rescind/internal/server"
	"github.com/rescind/rescind/shared/throttle"
)

// listeners are a server's three. The socket of one that is off is nil.
type listeners struct {
	*server.Server
	log     *slog.Logger
	health  *health.Server
	serving errgroup.Group

	grpcServer                        *grpc.Server
	httpServer, apiServer             *http.Server
	grpcSocket, httpSocket, apiSocket net.Listener
}

// listen takes a host in place of the policy's, or "".
func listen(s *server.Server, host string, log *slog.Logger) (*listeners, error) {
	l := &listeners{Server: s, log: log, health: health.NewServer()}
	c := s.Config().Listen
	var errs []error
	bind := func(name string, listener config.Listener) net.Listener {
		if listener.Address == "" {
			return nil
		}
		if _, port, _ := net.SplitHostPort(listener.Address); host != "" {
			listener.Address = net.JoinHostPort(host, port)
		}
		socket, err := new(net.ListenConfig).Listen(context.Background(), "tcp", listener.Address)
		if err != nil {
			errs = append(errs, fmt.Errorf("listen.%s: %w", name, err))
			return nil
		}
		log.Info("listening", "listener", name, "address", socket.Addr().String(), "tls", listener.TLS != nil)
		return socket
	}
	l.grpcSocket, l.httpSocket, l.apiSocket = bind("grpc", c.GRPC), bind("http", c.HTTP), bind("api", c.API)

	options := []grpc.ServerOption{
		// Workers keep their grown stacks, which a goroutine for each check would grow anew.
		grpc.NumStreamWorkers(uint32(runtime.GOMAXPROCS(0))), //nolint:gosec // It is small.
		// By default, an Envoy that pings more often than every five minutes is cut off.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
	}
	if secure := l.reloadingTLS(func(c config.Listeners) *tls.Config { return c.GRPC.TLS }); secure != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(secure)))
	}
	l.grpcServer = grpc.NewServer(options...)
	extauthz.RegisterGRPC(l.grpcServer, s.Gateway)
	healthv1.RegisterHealthServer(l.grpcServer, l.health)
	reflection.Register(l.grpcServer)
	l.updateHealth()

	l.httpServer = l.newHTTPServer(extauthz.HTTPHandler(s.Gateway), func(c config.Listeners) *tls.Config { return c.HTTP.TLS })
	l.apiServer = l.newHTTPServer(l.API, func(c config.Listeners) *tls.Config { return c.API.TLS })
	return l, errors.Join(errs...)
}

func (l *listeners) newHTTPServer(handler http.Handler, pickTLS func(config.Listeners) *tls.Config) *http.Server {
	return &http.Server{
		Handler:           handler,
		TLSConfig:         l.reloadingTLS(pickTLS),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		// Longer than gateways keep idle connections, so that they close first and lose no check.
		IdleTimeout: 65 * time.Minute,
		// Otherwise "OPTIONS *" gets a 200 that no handler gave.
		DisableGeneralOptionsHandler: true,
		ErrorLog:                     log.New(serverLog{l.log}, "", 0),
	}
}

// serverLog takes net/http's complaints, less the client's address.
type serverLog struct {
	*slog.Logger
}

var clientAddress = regexp.MustCompile(`(\d+\.\d+\.\d+\.\d+|\[[^\]]*\]):\d+`)

func (l serverLog) Write(line []byte) (int, error) {
	l.Warn(clientAddress.ReplaceAllString(strings.TrimSpace(string(line)), "(address)"))
	return len(line), nil
}

// reloadingTLS gives each handshake the certificate and client authorities in force. It
// returns nil for a listener without TLS.
func (l *listeners) reloadingTLS(pick func(config.Listeners) *tls.Config) *tls.Config {
	first := pick(l.Config().Listen)
	if first == nil {
		return nil
	}
	return &tls.Config{MinVersion: first.MinVersion, GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		if current := pick(l.Config().Listen); current != nil {
			return current, nil
		}
		return first, nil // Turning TLS off needs a restart.
	}}
}

// updateHealth gives "current" for a balancer that falls back on all servers when none is healthy, as Envoy does.
func (l *listeners) updateHealth() {
	fit := l.Node.Unfit() == ""
	for service, healthy := range map[string]bool{"": fit, authv3.Authorization_ServiceDesc.ServiceName: fit, "current": l.Node.IsCurrent()} {
		status := healthv1.HealthCheckResponse_NOT_SERVING
		if healthy {
			status = healthv1.HealthCheckResponse_SERVING
		}
		l.health.SetServingStatus(service, status)
	}
}

// serve starts the servers, and calls fail if one stops by itself.
func (l *listeners) serve(ctx context.Context, fail func(error)) {
	run := func(socket net.Listener, serve func(net.Listener) error) {
		if socket == nil {
			return
		}
		l.serving.Go(func() error {
			err := serve(socket)
			if err == nil || errors.Is(err, http.ErrServerClosed) || errors.Is(err, grpc.ErrServerStopped) {
				return nil
			}
			fail(err)
			return err
		})
	}
	run(l.grpcSocket, l.grpcServer.Serve)
	run(l.httpSocket, serveHTTP(l.httpServer))
	run(l.apiSocket, serveHTTP(l.apiServer))
	l.serving.Go(func() error {
		for ; ctx.Err() == nil; throttle.Sleep(ctx, 50*time.Millisecond) {
			l.updateHealth()
		}
		return nil
	})
}

func serveHTTP(server *http.Server) func(net.Listener) error {
	return func(socket net.Listener) error {
		if server.TLSConfig != nil {
			socket = tls.NewListener(socket, server.TLSConfig)
		}
		return server.Serve(socket)
	}
}

// shutDown fails the health checks, and goes on serving while balancers take notice. Then it lets
// what is under way finish: writes, then checks, then the feed.
func (l *listeners) shutDown(ctx context.Context, drain time.Duration) error {
	// A health watch never ends by itself, and no check takes this long.
	const checksTimeout = 5 * time.Second
	l.Node.StartLeaving()
	l.health.Shutdown()
	l.apiServer.SetKeepAlivesEnabled(false) // Each plugin's next poll then goes through its balancer anew.
	throttle.Sleep(ctx, drain)
	l.API.Drain()
	force := time.AfterFunc(checksTimeout, l.grpcServer.Stop)
	defer force.Stop()
	l.grpcServer.GracefulStop()
	if l.httpServer.Shutdown(ctx) != nil {
		_ = l.httpServer.Close()
	}

	goodbye, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	l.Node.Leave(goodbye)
	if l.apiServer.Shutdown(ctx) != nil {
		_ = l.apiServer.Close()
	}
	return l.serving.Wait()
}

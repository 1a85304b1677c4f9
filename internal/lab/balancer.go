package lab

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"sync/atomic"
	"testing"

	"github.com/rescind/rescind/internal/lab/proc"
)

// NewBalancer returns the URL of the worst one for a feed. It sends each request to the next
// loopback port that takes a connection, and knows nothing of health.
func NewBalancer(t testing.TB, ports ...int) string {
	var turn atomic.Int64
	dial := func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
		for range ports {
			if conn, err = new(net.Dialer).DialContext(ctx, "tcp", proc.Address(ports[int(turn.Add(1))%len(ports)])); err == nil {
				break
			}
		}
		return conn, err
	}
	server := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", "servers" },
		Transport:    &http.Transport{DialContext: dial, DisableKeepAlives: true},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	})
	t.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	return server.URL
}

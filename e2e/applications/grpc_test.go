package applications

import (
	"context"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// A grpcApplication answers as the request's service says.
type grpcApplication struct {
	healthv1.UnimplementedHealthServer
}

func (grpcApplication) Check(ctx context.Context, in *healthv1.HealthCheckRequest) (*healthv1.HealthCheckResponse, error) {
	if in.GetService() == "refuse in trailers" {
		_ = grpc.SendHeader(ctx, metadata.Pairs("a", "b"))
	}
	if in.GetService() != "succeed" {
		return nil, status.Error(codes.PermissionDenied, "no")
	}
	return &healthv1.HealthCheckResponse{Status: healthv1.HealthCheckResponse_SERVING}, nil
}

// serveWeb answers with a message, and the status in the query.
func serveWeb(w http.ResponseWriter, r *http.Request) {
	mediaType, trailers := r.Header.Get("Content-Type"), "grpc-status: "+r.URL.Query().Get("code")+"\r\n"
	w.Header().Set("Content-Type", mediaType)
	// The message looks like trailers that say the opposite.
	for _, frame := range []string{"\x00\x00\x00\x00\x0e\ngrpc-status:0", fmt.Sprintf("\x80\x00\x00\x00%c%s", len(trailers), trailers)} {
		if strings.Contains(mediaType, "text") {
			frame = base64.StdEncoding.EncodeToString([]byte(frame))
		}
		fmt.Fprint(w, frame)
		w.(http.Flusher).Flush()
	}
}

func behindGRPC(s *rig.Server) []*rig.Gateway {
	calls := grpc.NewServer()
	healthv1.RegisterHealthServer(calls, grpcApplication{})
	server := &http.Server{Protocols: &http.Protocols{}, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if mediaType := r.Header.Get("Content-Type"); strings.Contains(mediaType, "web") {
			serveWeb(w, r)
		} else if mediaType != "" {
			calls.ServeHTTP(w, r)
		} else {
			w.Header().Set(lab.UpstreamMark, "yes")
		}
	})}
	server.Protocols.SetUnencryptedHTTP2(true)
	socket := lab.Must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = server.Serve(socket) }()
	s.T.Cleanup(func() { server.Close() })
	s.Ports[site.UpstreamPort] = socket.Addr().(*net.TCPAddr).Port

	http2 := []string{"\n    - name: app\n", `
    - name: app
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: {http2_protocol_options: {}}
`}
	return s.Front(rig.EnvoyWith("envoy", "envoy.yaml", http2...), rig.ModuleWith("envoy-module", rig.ModuleFolder, http2...),
		rig.TraefikWith("traefik", true, "traefik-dynamic.yaml", "http://127.0.0.1:8080", "h2c://127.0.0.1:8080"))
}

const grpcRoute = "routes: [{path: /grpc.health.v1.Health/Check, on_success: {revoke: ban}}]\n"

func call(g *rig.Gateway, token, service string) (*healthv1.HealthCheckResponse, error) {
	conn := lab.Must(grpc.NewClient(proc.Address(g.Port), grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer conn.Close()
	ctx := metadata.AppendToOutgoingContext(g.T.Context(), "authorization", "Bearer "+token)
	return healthv1.NewHealthClient(conn).Check(ctx, &healthv1.HealthCheckRequest{Service: service})
}

func TestOnlyAGRPCCallThatSucceedsRevokes(t *testing.T) {
	t.Parallel()
	gateways := behindGRPC(startServer(t, shop+grpcRoute))
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		token := lab.Mint(nil)
		for _, service := range []string{"refuse", "refuse in trailers"} {
			if _, err := call(g, token, service); status.Code(err) != codes.PermissionDenied {
				t.Errorf("%s: got %v", service, err)
			}
			rig.Expect(t, gateways, token, "allow")
		}
		if reply, err := call(g, token, "succeed"); err != nil || reply.GetStatus() != healthv1.HealthCheckResponse_SERVING {
			t.Errorf("got %v and %v", reply, err)
		}
		rig.Expect(t, gateways, token, "banned")

		for _, mediaType := range []string{"application/grpc-web+proto", "application/grpc-web-text"} {
			for code, want := range map[int]string{7: "allow", 0: "banned", 14: "user_revoked"} {
				token := lab.Mint(nil)
				if got := g.Post("/grpc.health.v1.Health/Check?code="+strconv.Itoa(code), token, "a", "Content-Type: "+mediaType); got.Status != 200 || len(got.Body) < 39 {
					t.Errorf("got %+v", got)
				}
				rig.Expect(t, gateways, token, want)
			}
		}
	})
}

func TestAGRPCClientIsToldOfARevocationThatWasNotStored(t *testing.T) {
	t.Parallel()
	wire := lab.NewLink(t, lab.StartRedis(t).Port)
	gateways := behindGRPC(startServer(t, shop+grpcRoute+"store: {url: 'redis://"+proc.Address(wire.Port)+"'}"))
	wire.Sever()
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		if _, err := call(g, tokenOf(g.Name), "succeed"); status.Code(err) != codes.Unavailable || !strings.Contains(err.Error(), "not_stored") {
			t.Errorf("got %v", err)
		}
	})
	wire.Restore()
	for _, g := range gateways {
		rig.ExpectSoon(t, gateways, "/orders", tokenOf(g.Name), "banned")
	}
}

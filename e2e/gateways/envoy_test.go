package gateways

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	reflectionv1 "google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
)

func TestEnvoyRoutesCanSetAuthAndLogTheVerdict(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	gateways := s.Front(rig.EnvoyWith("logging-users", "envoy.yaml", "ext_authz:verdict)", "ext_authz:user)"), rig.EnvoyWith("misspelt", "envoy.yaml", "{auth: none}", "{auth: nome}"))
	got := lab.Send("GET", gateways[0].URL("/robots.txt"), "", "", "X-User-Id: forged")
	if got.Outcome() != "allow" || strings.Contains(got.Body, "forged") {
		t.Errorf("an open route got %+v", got)
	}
	if got := gateways[1].Get("/robots.txt", "").Outcome(); got != "bad_check" {
		t.Errorf("a misspelt setting got %s", got)
	}

	token := lab.Mint(claims{"sub": "alice"})
	s.Revoke(operator.ByToken(token))
	rig.Expect(t, gateways[:1], token, "token_revoked")
	lab.Await(t, "the access log", func() bool {
		log := gateways[0].Process.Log()
		return strings.Contains(log, `"reason":"token_revoked"`) && strings.Contains(log, `"alice"`)
	})
}

func TestGRPCHealthReflectionAndAnEmptyCheck(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	conn := lab.Must(grpc.NewClient(s.Address(site.GRPCPort), grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer conn.Close()

	for _, service := range []string{"", "envoy.service.auth.v3.Authorization"} {
		lab.Await(t, "health of "+service, func() bool {
			health, _ := healthv1.NewHealthClient(conn).Check(t.Context(), &healthv1.HealthCheckRequest{Service: service})
			return health.GetStatus() == healthv1.HealthCheckResponse_SERVING
		})
	}
	reflection := lab.Must(reflectionv1.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context()))
	lab.Check(t, reflection.Send(&reflectionv1.ServerReflectionRequest{MessageRequest: &reflectionv1.ServerReflectionRequest_ListServices{}}))
	if services := lab.Must(reflection.Recv()).String(); !strings.Contains(services, "envoy.service.auth.v3.Authorization") {
		t.Errorf("reflection lists %s", services)
	}
	if reply := lab.Must(authv3.NewAuthorizationClient(conn).Check(t.Context(), &authv3.CheckRequest{})); reply.GetStatus().GetCode() == 0 {
		t.Error("an empty request is allowed")
	}
}

func TestTheHTTPCheckRefusesWhatNoGatewayDescribed(t *testing.T) {
	t.Parallel()
	url := "http://" + rig.StartExample(t).Address(site.HTTPPort)
	for _, headers := range [][]string{
		{},
		{"X-Forwarded-Uri: /healthz"},
		{"X-Forwarded-Method: GET", "X-Forwarded-Uri: /healthz", "X-Forwarded-Uri: /admin"},
		{"X-Forwarded-Method: GET", "X-Forwarded-Uri: /healthz", "X-Original-Method: GET", "X-Original-URI: /admin"},
	} {
		if got := lab.Send("GET", url+"/check", "", "", headers...).Outcome(); got != "bad_check" {
			t.Errorf("%v: got %s", headers, got)
		}
	}
	if got := lab.Send("GET", url+"/checkmate", lab.Mint(nil), ""); got.Status != http.StatusNotFound {
		t.Errorf("another path got %d", got.Status)
	}
}

func TestTLSAndMutualTLS(t *testing.T) {
	t.Parallel()
	const files = "cert_file: server.pem, key_file: server.key"
	s := rig.NewServer(t, "config/examples/rescind.yaml",
		"grpc: 127.0.0.1:9001", `grpc: {address: "127.0.0.1:9001", tls: {`+files+`, client_ca_file: envoy.pem}}`,
		"http: 127.0.0.1:9002", `http: {address: "127.0.0.1:9002", tls: {`+files+`, client_ca_file: envoy.pem}}`,
		"api: 127.0.0.1:9003", `api: {address: "127.0.0.1:9003", tls: {`+files+`}}`)
	s.WriteCertificate("envoy")
	s.WriteCertificate("stranger")
	s.API.Server, s.API.HTTP = "https://"+s.Address(site.APIPort), s.WriteCertificate("server")
	s.Start()

	envoyAs := func(name string) rig.GatewayKind {
		return rig.EnvoyWith("envoy-as-"+name, "envoy.yaml", "    - name: rescind\n", fmt.Sprintf(`    - name: rescind
      transport_socket:
        name: envoy.transport_sockets.tls
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
          common_tls_context:
            alpn_protocols: [h2]
            validation_context: {trusted_ca: {filename: %s}}
            tls_certificates: [{certificate_chain: {filename: %s.pem}, private_key: {filename: %[2]s.key}}]
`, s.Path("server.pem"), s.Path(name)))
	}
	secured := rig.InProcess("interpreted", map[string]any{"Servers": []string{s.API.Server}, "CAFile": s.Path("server.pem")}, rig.InterpretedPlugin)
	gateways := s.Front(envoyAs("envoy"), secured)
	token := lab.Mint(nil)
	rig.Expect(t, gateways, token, "allow")
	rig.Expect(t, []*rig.Gateway{s.LaunchGateway(envoyAs("stranger"))}, token, "unavailable")
	if got := lab.AnswerOf(s.API.HTTP.Get("https://" + s.Address(site.HTTPPort) + "/check/healthz")); got.Err == nil { //nolint:bodyclose // AnswerOf does.
		t.Errorf("the HTTP check answered a client without a certificate: %+v", got)
	}
	s.Revoke(operator.ByToken(token))
	rig.Expect(t, gateways, token, "token_revoked")

	s.API.HTTP = s.WriteCertificate("server")
	lab.Await(t, "the new certificate", func() bool { return s.Call("GET", "/readyz", nil, new(any)) == nil })
}

package benchmarks

import (
	"context"
	"net"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"github.com/golang-jwt/jwt/v5"
	"github.com/redis/rueidis"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// A baseline is what teams write today: golang-jwt, and one round trip to Redis for the
// token and its user. Concurrent requests share a pipelined connection.
type baseline struct {
	parser  *jwt.Parser
	key     any
	redis   rueidis.Client
	address string
}

func dialBaseline(address, keyPEM string) *baseline {
	return &baseline{
		parser:  jwt.NewParser(jwt.WithValidMethods([]string{"RS256"}), jwt.WithIssuer("https://id.example.com"), jwt.WithAudience("api")),
		key:     lab.Must(jwt.ParseRSAPublicKeyFromPEM([]byte(keyPEM))),
		redis:   lab.Must(rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{address}, DisableCache: true, ForceSingleClient: true})),
		address: address,
	}
}

// newBaseline starts a Redis with the whole list.
func newBaseline(b *testing.B) *baseline {
	l := dialBaseline(proc.Address(lab.StartRedis(b).Port), lab.PublicPEM())
	b.Cleanup(l.redis.Close)
	for first := 0; first < listLength; first += 1000 {
		set := l.redis.B().Mset().KeyValue()
		for i := range 1000 {
			set = set.KeyValue("token:"+listedID(first+i), "1")
		}
		lab.Check(b, l.redis.Do(b.Context(), set.Build()).Error())
	}
	return l
}

func (l *baseline) revoke() error {
	return l.redis.Do(context.Background(), l.redis.B().Set().Key("token:"+lab.Unique()).Value("1").Build()).Error()
}

// check returns the user of a good token.
func (l *baseline) check(authorization string) (string, bool) {
	var c jwt.RegisteredClaims
	key := func(*jwt.Token) (any, error) { return l.key, nil }
	if _, err := l.parser.ParseWithClaims(strings.TrimPrefix(authorization, "Bearer "), &c, key); err != nil {
		return "", false
	}
	found, err := l.redis.Do(context.Background(), l.redis.B().Mget().Key("token:"+c.ID, "user:"+c.Subject).Build()).ToArray()
	if err != nil || !found[0].IsNil() {
		return "", false
	}
	cutOff, _ := found[1].AsInt64()
	return c.Subject, c.IssuedAt.Unix() > cutOff
}

// ServeHTTP answers ForwardAuth.
func (l *baseline) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	credential := r.Header.Get("Authorization")
	if cookie, err := r.Cookie("session"); err == nil {
		credential = cookie.Value
	}
	if user, ok := l.check(credential); ok {
		w.Header().Set("X-User-Id", user)
	} else {
		w.WriteHeader(http.StatusUnauthorized)
	}
}

// An authorizer is an ext_authz server. Without a baseline, it allows everything.
type authorizer struct {
	authv3.UnimplementedAuthorizationServer
	baseline *baseline
}

func (a authorizer) Check(_ context.Context, in *authv3.CheckRequest) (*authv3.CheckResponse, error) {
	if a.baseline == nil {
		return &authv3.CheckResponse{}, nil
	}
	for _, header := range in.GetAttributes().GetRequest().GetHttp().GetHeaderMap().GetHeaders() {
		if header.GetKey() != "authorization" {
			continue
		}
		if user, ok := a.baseline.check(string(header.GetRawValue())); ok {
			headers := []*corev3.HeaderValueOption{{Header: &corev3.HeaderValue{Key: "x-user-id", Value: user}}}
			return &authv3.CheckResponse{HttpResponse: &authv3.CheckResponse_OkResponse{OkResponse: &authv3.OkHttpResponse{Headers: headers}}}, nil
		}
	}
	denied := &authv3.DeniedHttpResponse{Status: &typev3.HttpStatus{Code: http.StatusUnauthorized}}
	return &authv3.CheckResponse{Status: &status.Status{Code: int32(codes.PermissionDenied)}, HttpResponse: &authv3.CheckResponse_DeniedResponse{DeniedResponse: denied}}, nil
}

// startRival runs this program again as the baseline's server, or as one that allows
// everything, and returns its port. So each rival has a process of its own, as Rescind has.
func startRival(b *testing.B, protocol string, l *baseline) int {
	port := proc.FreePort()
	env := []string{"RIVAL=" + protocol, "RIVAL_ADDRESS=" + proc.Address(port)}
	if l != nil {
		env = append(env, "RIVAL_REDIS="+l.address, "RIVAL_KEY="+lab.PublicPEM())
	}
	process := lab.Must(proc.Command{Path: lab.Must(os.Executable()), Dir: b.TempDir(), Env: env, Port: port}.Start())
	b.Cleanup(func() { process.Kill() })
	return port
}

func serveAsRival() {
	var l *baseline
	if address := os.Getenv("RIVAL_REDIS"); address != "" {
		l = dialBaseline(address, os.Getenv("RIVAL_KEY"))
	}
	socket := lab.Must(net.Listen("tcp", os.Getenv("RIVAL_ADDRESS")))
	if os.Getenv("RIVAL") == "http" {
		panic(http.Serve(socket, l))
	}
	server := grpc.NewServer(grpc.NumStreamWorkers(uint32(runtime.GOMAXPROCS(0))))
	authv3.RegisterAuthorizationServer(server, authorizer{baseline: l})
	panic(server.Serve(socket))
}

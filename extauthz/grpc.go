// Package extauthz is the shell for gateways that ask over the network: Envoy's gRPC
// ext_authz v3, and an HTTP check for Envoy's HTTP mode, Traefik ForwardAuth and nginx.
package extauthz

import (
	"context"
	"io"
	"net/http"
	"strings"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	extprocv3 "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/rescind/rescind/shared/check"
)

// RegisterGRPC adds Envoy's Authorization service to a gRPC server, and the ExternalProcessor
// that sees replies for it.
func RegisterGRPC(server grpc.ServiceRegistrar, checker *check.Checker) {
	authv3.RegisterAuthorizationServer(server, &authorization{checker: checker})
	extprocv3.RegisterExternalProcessorServer(server, &processor{checker: checker})
}

type authorization struct {
	authv3.UnimplementedAuthorizationServer
	checker *check.Checker
}

// Check never returns an error: with failure_mode_allow, Envoy would admit the request.
func (a *authorization) Check(ctx context.Context, in *authv3.CheckRequest) (*authv3.CheckResponse, error) {
	verdict, seesBodies := &check.Verdict{Reason: check.BadCheck}, false
	if request, checker := a.translate(in.GetAttributes()); request != nil {
		if verdict = checker.Check(request, time.Now()); verdict.Unfinished {
			request.SeesReply, seesBodies = processorOf(ctx)
			sent := in.GetAttributes().GetRequest().GetHttp()
			body := sent.GetBody() + string(sent.GetRawBody())
			whole := wholeBody(request.Header, strings.NewReader(body), body != "")
			request.SeesBodies, request.BodyFollows = seesBodies, whole == nil || body == ""
			verdict = checker.Finish(request, whole, time.Now())
		}
	}
	var response *authv3.CheckResponse
	if verdict.Allow {
		response = allowed(withWatchHeader(verdict, seesBodies))
	} else {
		response = answered(verdict.Reply())
	}
	response.DynamicMetadata = metadata(verdict)
	return response, nil
}

// translate returns the request and the checker for its route, or nil if the request cannot be judged.
func (a *authorization) translate(attributes *authv3.AttributeContext) (*check.Request, *check.Checker) {
	auth, checker := onRoute(a.checker, attributes.GetContextExtensions())
	if checker == nil || attributes.GetRequest().GetHttp() == nil {
		return nil, nil
	}
	request := fromEnvoy(attributes)
	request.Auth = auth
	return request, checker
}

func fromEnvoy(attributes *authv3.AttributeContext) *check.Request {
	in := attributes.GetRequest().GetHttp()
	header := make(http.Header, len(in.GetHeaders())+len(in.GetHeaderMap().GetHeaders()))
	// Envoy fills one of the two, according to encode_raw_headers.
	for name, value := range in.GetHeaders() {
		header.Add(name, value)
	}
	for _, field := range in.GetHeaderMap().GetHeaders() {
		header.Add(field.GetKey(), field.GetValue()+string(field.GetRawValue()))
	}

	request := newRequest(in.GetMethod(), in.GetHost(), in.GetPath(), header)
	request.Peer = attributes.GetSource().GetAddress().GetSocketAddress().GetAddress()
	return request
}

func newRequest(method, host, target string, header http.Header) *check.Request {
	path, query, _ := strings.Cut(target, "?")
	return &check.Request{Method: method, Host: host, Path: path, Query: query, Header: header}
}

// wholeBody returns nil if the request has a body that the gateway has not sent in full.
func wholeBody(header http.Header, body io.Reader, sent bool) io.Reader {
	length := header.Get("Content-Length")
	announced := length != "0" && (length != "" || header.Get("Content-Type") != "")
	if header.Get("X-Envoy-Auth-Partial-Body") == "true" || (announced && !sent) {
		return nil
	}
	return body
}

func allowed(verdict *check.Verdict) *authv3.CheckResponse {
	ok := &authv3.OkHttpResponse{Headers: headerOptions(verdict.Set), ResponseHeadersToAdd: headerOptions(verdict.Respond)}
	for _, option := range ok.Headers {
		// Some versions of Envoy append by default, which would keep a client's forged value.
		option.Append = wrapperspb.Bool(false) //nolint:staticcheck // Deprecated, but read.
	}
	for _, name := range verdict.Remove {
		ok.HeadersToRemove = append(ok.HeadersToRemove, strings.ToLower(name))
	}
	return &authv3.CheckResponse{
		Status:       &status.Status{Code: int32(codes.OK)},
		HttpResponse: &authv3.CheckResponse_OkResponse{OkResponse: ok},
	}
}

// answered makes Envoy send the reply in place of calling the upstream.
func answered(reply check.Reply) *authv3.CheckResponse {
	return &authv3.CheckResponse{
		Status: &status.Status{Code: int32(codes.PermissionDenied)},
		HttpResponse: &authv3.CheckResponse_DeniedResponse{DeniedResponse: &authv3.DeniedHttpResponse{
			Status:  &typev3.HttpStatus{Code: typev3.StatusCode(reply.Status)}, //nolint:gosec // An HTTP status fits.
			Headers: headerOptions(reply.Headers),
			Body:    reply.Body,
		}},
	}
}

func headerOptions(headers []check.Header) []*corev3.HeaderValueOption {
	options := make([]*corev3.HeaderValueOption, len(headers))
	for i, header := range headers {
		options[i] = &corev3.HeaderValueOption{Header: &corev3.HeaderValue{Key: header.Name, Value: header.Value}}
	}
	return options
}

// metadata is for Envoy's access log.
func metadata(verdict *check.Verdict) *structpb.Struct {
	fields := map[string]*structpb.Value{}
	for _, fact := range verdict.Facts() {
		fields[fact.Name] = structpb.NewStringValue(fact.Value)
	}
	if verdict.Stale {
		fields["stale"] = structpb.NewBoolValue(true)
	}
	return &structpb.Struct{Fields: fields}
}

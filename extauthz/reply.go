package extauthz

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	extprocv3 "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/grpc/codes"
	grpcmetadata "google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/rescind/rescind/shared/check"
)

// ext_authz never sees a reply. So it marks the few requests whose reply matters with a header,
// for which Envoy's configuration turns ext_proc on. That takes the header off again, and is shown
// the reply. The header holds all that it needs, so the two may reach different servers.

// hasProcessor reports whether Envoy's configuration says that it has that filter. No client can.
func hasProcessor(ctx context.Context) bool {
	return slices.Contains(grpcmetadata.ValueFromIncomingContext(ctx, "x-rescind-replies"), "ext_proc")
}

func withWatchHeader(verdict *check.Verdict) *check.Verdict {
	if verdict.Watch == nil {
		return verdict
	}
	encoded, _ := json.Marshal(verdict.Watch) // It is plain data.
	marked := *verdict
	marked.Set = append(slices.Clip(verdict.Set), check.Header{Name: check.WatchHeader, Value: base64.RawURLEncoding.EncodeToString(encoded)})
	marked.Remove = slices.DeleteFunc(slices.Clone(verdict.Remove), func(name string) bool { return name == check.WatchHeader })
	return &marked
}

type processor struct {
	extprocv3.UnimplementedExternalProcessorServer
	checker *check.Checker
}

// Process serves one request. After an error, Envoy answers the client with one of its own.
func (p *processor) Process(stream extprocv3.ExternalProcessor_ProcessServer) error {
	var watch *check.Call
	var origin string
	for {
		in, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		out := &extprocv3.ProcessingResponse{}
		if request := in.GetRequestHeaders(); request != nil {
			watch, origin = watchIn(request), fieldOf(request, "origin")
			out.Response = &extprocv3.ProcessingResponse_RequestHeaders{RequestHeaders: mutation(nil, strings.ToLower(check.WatchHeader))}
		} else if response := in.GetResponseHeaders(); response != nil {
			p.conclude(out, watch, response, origin)
		} else {
			return status.Error(codes.FailedPrecondition, "ext_proc must send the headers of the request and of the response, and nothing else")
		}
		if err := stream.Send(out); err != nil {
			return err
		}
	}
}

func (p *processor) conclude(out *extprocv3.ProcessingResponse, watch *check.Call, response *extprocv3.HttpHeaders, origin string) {
	var headers []check.Header
	var instead *check.Reply
	if watch != nil {
		code, _ := strconv.Atoi(fieldOf(response, ":status"))
		headers, instead = p.checker.Conclude(watch, code, origin)
	}
	if instead == nil {
		out.Response = &extprocv3.ProcessingResponse_ResponseHeaders{ResponseHeaders: mutation(headers)}
		return
	}
	out.Response = &extprocv3.ProcessingResponse_ImmediateResponse{ImmediateResponse: &extprocv3.ImmediateResponse{
		Status:  &typev3.HttpStatus{Code: typev3.StatusCode(instead.Status)}, //nolint:gosec // An HTTP status fits.
		Headers: mutation(instead.Headers).GetResponse().GetHeaderMutation(),
		Body:    []byte(instead.Body),
	}}
}

// watchIn returns nil if the request has none. The server verifies its tokens again.
func watchIn(request *extprocv3.HttpHeaders) *check.Call {
	var watch *check.Call
	encoded, _ := base64.RawURLEncoding.DecodeString(fieldOf(request, strings.ToLower(check.WatchHeader)))
	if json.Unmarshal(encoded, &watch) != nil || watch == nil || watch.PassedOn == 0 {
		return nil
	}
	return watch
}

func fieldOf(headers *extprocv3.HttpHeaders, name string) string {
	for _, field := range headers.GetHeaders().GetHeaders() {
		if field.GetKey() == name {
			return field.GetValue() + string(field.GetRawValue())
		}
	}
	return ""
}

// mutation gives values as bytes, which is all that ext_proc reads.
func mutation(set []check.Header, remove ...string) *extprocv3.HeadersResponse {
	change := &extprocv3.HeaderMutation{RemoveHeaders: remove}
	for _, header := range set {
		change.SetHeaders = append(change.SetHeaders, &corev3.HeaderValueOption{Header: &corev3.HeaderValue{Key: strings.ToLower(header.Name), RawValue: []byte(header.Value)}})
	}
	return &extprocv3.HeadersResponse{Response: &extprocv3.CommonResponse{HeaderMutation: change}}
}

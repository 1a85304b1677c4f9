package extauthz

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	filterv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_proc/v3"
	extprocv3 "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/rescind/rescind/shared/check"
)

type processor struct {
	extprocv3.UnimplementedExternalProcessorServer
	checker *check.Checker
}

// Process serves one request. After an error, Envoy answers the client with one of its own.
func (p *processor) Process(stream extprocv3.ExternalProcessor_ProcessServer) error {
	x := &exchange{checker: p.checker}
	defer x.close()
	for {
		in, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		out := x.answer(in)
		if out == nil {
			return status.Error(codes.FailedPrecondition, "ext_proc must send the headers of the request and of the response, and nothing else unless it is asked")
		}
		if err := stream.Send(out); err != nil {
			return err
		}
	}
}

// An exchange is one request and its reply. Envoy sends their headers, and a body only when it is asked.
type exchange struct {
	checker *check.Checker
	request *check.Request
	mark    mark
	// awaited is set from when a watched request goes on, until it is concluded.
	awaited  *check.Awaited
	response *check.Response
}

func (x *exchange) close() {
	if x.awaited != nil {
		x.awaited.Close()
		x.awaited = nil
	}
}

// answer returns nil for a message that was not asked for.
func (x *exchange) answer(in *extprocv3.ProcessingRequest) *extprocv3.ProcessingResponse {
	switch {
	case in.GetRequestHeaders() != nil:
		return x.onRequest(in.GetRequestHeaders())
	case in.GetRequestBody() != nil && x.mark.Call != nil:
		return x.onRequestBody(in.GetRequestBody())
	case in.GetResponseHeaders() != nil:
		return x.onResponse(in.GetResponseHeaders())
	case in.GetResponseBody() != nil && x.response != nil:
		return x.onResponseBody(in.GetResponseBody())
	case in.GetResponseTrailers() != nil && x.response != nil:
		return x.onTrailers(in.GetResponseTrailers())
	}
	return nil
}

func (x *exchange) onRequest(in *extprocv3.HttpHeaders) *extprocv3.ProcessingResponse {
	header := headerOf(in.GetHeaders())
	x.request, x.mark = newRequest(header.Get(":method"), header.Get(":authority"), header.Get(":path"), header), markIn(header)
	x.request.SeesBodies = x.mark.SeesBodies
	out := &extprocv3.ProcessingResponse{Response: &extprocv3.ProcessingResponse_RequestHeaders{
		RequestHeaders: &extprocv3.HeadersResponse{Response: mutation(nil, strings.ToLower(check.WatchHeader))},
	}}
	switch {
	case x.mark.Call == nil:
		return out
	case !x.mark.NeedsBody || in.GetEndOfStream():
		return x.passOn(http.NoBody, out)
	case header.Get("Upgrade") != "": // Its body never ends.
		return x.passOn(nil, out)
	}
	out.ModeOverride = &filterv3.ProcessingMode{RequestBodyMode: filterv3.ProcessingMode_BUFFERED_PARTIAL, ResponseHeaderMode: filterv3.ProcessingMode_SEND}
	return out
}

func (x *exchange) onRequestBody(in *extprocv3.HttpBody) *extprocv3.ProcessingResponse {
	var body io.Reader = bytes.NewReader(in.GetBody())
	if !in.GetEndOfStream() { // Envoy's buffer is full.
		body = io.MultiReader(body, cutShort{})
	}
	return x.passOn(body, &extprocv3.ProcessingResponse{Response: &extprocv3.ProcessingResponse_RequestBody{RequestBody: &extprocv3.BodyResponse{}}})
}

type cutShort struct{}

func (cutShort) Read([]byte) (int, error) { return 0, io.ErrUnexpectedEOF }

// passOn returns goOn unless the request is refused.
func (x *exchange) passOn(body io.Reader, goOn *extprocv3.ProcessingResponse) *extprocv3.ProcessingResponse {
	verdict := x.checker.PassOn(x.mark.Call, x.request, body)
	if x.mark.Call = nil; !verdict.Allow {
		return immediate(verdict.Reply())
	}
	if verdict.Watch != nil {
		x.awaited = x.checker.Await(verdict.Watch, x.request.Header.Get("Origin"))
	}
	return goOn
}

func (x *exchange) onResponse(in *extprocv3.HttpHeaders) *extprocv3.ProcessingResponse {
	x.response = &check.Response{Header: headerOf(in.GetHeaders())}
	x.response.Status, _ = strconv.Atoi(x.response.Header.Get(":status"))
	answer := &extprocv3.HeadersResponse{}
	out := &extprocv3.ProcessingResponse{Response: &extprocv3.ProcessingResponse_ResponseHeaders{ResponseHeaders: answer}}
	if x.awaited != nil && x.mark.SeesBodies && !in.GetEndOfStream() && x.awaited.NeedsBody(x.response) {
		out.ModeOverride = &filterv3.ProcessingMode{ResponseBodyMode: filterv3.ProcessingMode_BUFFERED_PARTIAL, ResponseTrailerMode: filterv3.ProcessingMode_SEND}
		return out
	}
	headers, instead := x.conclude()
	if answer.Response = mutation(headers); instead != nil {
		return immediate(*instead)
	}
	return out
}

func (x *exchange) onResponseBody(in *extprocv3.HttpBody) *extprocv3.ProcessingResponse {
	x.response.Body = in.GetBody()[:min(len(in.GetBody()), check.MaxBody+1)]
	answer := &extprocv3.BodyResponse{}
	out := &extprocv3.ProcessingResponse{Response: &extprocv3.ProcessingResponse_ResponseBody{ResponseBody: answer}}
	if !in.GetEndOfStream() && len(x.response.Body) <= check.MaxBody && hasTrailers(x.response.Header) {
		return out
	}
	headers, instead := x.conclude()
	if answer.Response = mutation(headers); instead != nil {
		return immediate(*instead)
	}
	return out
}

// hasTrailers is true for gRPC, whose client waits for them. gRPC-Web has none.
func hasTrailers(header http.Header) bool {
	mediaType := strings.ToLower(header.Get("Content-Type"))
	return strings.HasPrefix(mediaType, "application/grpc") && !strings.HasPrefix(mediaType, "application/grpc-web")
}

// onTrailers cannot replace the reply, which has begun. But gRPC's status is all that counts of it.
func (x *exchange) onTrailers(in *extprocv3.HttpTrailers) *extprocv3.ProcessingResponse {
	x.response.Trailer = headerOf(in.GetTrailers())
	headers, instead := x.conclude()
	var replaced []string
	if instead != nil {
		replaced = []string{"grpc-status", "grpc-message"}
		headers = slices.DeleteFunc(instead.Headers, func(h check.Header) bool { return !slices.Contains(replaced, strings.ToLower(h.Name)) })
	}
	return &extprocv3.ProcessingResponse{Response: &extprocv3.ProcessingResponse_ResponseTrailers{
		ResponseTrailers: &extprocv3.TrailersResponse{HeaderMutation: mutation(headers, replaced...).GetHeaderMutation()},
	}}
}

func (x *exchange) conclude() ([]check.Header, *check.Reply) {
	if x.awaited == nil {
		return nil, nil
	}
	defer x.close()
	return x.awaited.Conclude(x.response)
}

func headerOf(fields *corev3.HeaderMap) http.Header {
	header := http.Header{}
	for _, field := range fields.GetHeaders() {
		header.Add(field.GetKey(), field.GetValue()+string(field.GetRawValue()))
	}
	return header
}

func immediate(reply check.Reply) *extprocv3.ProcessingResponse {
	return &extprocv3.ProcessingResponse{Response: &extprocv3.ProcessingResponse_ImmediateResponse{ImmediateResponse: &extprocv3.ImmediateResponse{
		Status:  &typev3.HttpStatus{Code: typev3.StatusCode(reply.Status)}, //nolint:gosec // An HTTP status fits.
		Headers: mutation(reply.Headers).GetHeaderMutation(),
		Body:    []byte(reply.Body),
	}}}
}

// mutation gives values as bytes, which is all that ext_proc reads.
func mutation(set []check.Header, remove ...string) *extprocv3.CommonResponse {
	change := &extprocv3.HeaderMutation{RemoveHeaders: remove}
	for _, header := range set {
		change.SetHeaders = append(change.SetHeaders, &corev3.HeaderValueOption{Header: &corev3.HeaderValue{Key: strings.ToLower(header.Name), RawValue: []byte(header.Value)}})
	}
	return &extprocv3.CommonResponse{HeaderMutation: change}
}

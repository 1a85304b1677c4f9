//go:build cgo && linux

package abi

// // Every request makes these calls. They keep no pointer and do not call Go, which lets cgo skip some work.
// #cgo noescape envoy_dynamic_module_callback_http_get_headers
// #cgo nocallback envoy_dynamic_module_callback_http_get_headers
// #cgo noescape envoy_dynamic_module_callback_http_get_downstream_direct_remote_address
// #cgo nocallback envoy_dynamic_module_callback_http_get_downstream_direct_remote_address
// #cgo noescape rescind_set_metadata
// #cgo nocallback rescind_set_metadata
// #include "envoy.h"
import "C"

import (
	"strings"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/rescind/rescind/shared/check"
)

// A Stream is Envoy's side of one request. All its methods but Post and Go are for the request's worker.
type Stream struct {
	filter        Filter
	inRequestHook bool

	// mu guards posted, and the change of c to nil when the request ends.
	mu     sync.Mutex
	c      *C.stream
	posted []func()
}

// A Side has headers.
type Side C.int

// The sides.
const (
	Request Side = C.request_headers
	Reply   Side = C.response_headers
	// ReplyTrailers has no body.
	ReplyTrailers Side = C.response_trailers
)

// Post has the worker do something soon, unless the request has ended by then. Any thread may call it.
func (s *Stream) Post(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.c != nil {
		s.posted = append(s.posted, do)
		C.envoy_dynamic_module_callback_http_filter_scheduler_commit(s.c.scheduler, 0)
	}
}

// Go does work that may wait, away from the worker, and posts what that returns.
func (s *Stream) Go(work func() (then func())) {
	go func() {
		defer recoverPanic(s)
		s.Post(work())
	}()
}

// Headers returns all of a side's. Their names are in Go's canonical form, or else start with a colon.
func (s *Stream) Headers(side Side) []check.Header {
	count := C.envoy_dynamic_module_callback_http_get_headers_size(s.c.envoy, C.int(side))
	pairs := make([]C.pair, count+1)
	if !C.envoy_dynamic_module_callback_http_get_headers(s.c.envoy, C.int(side), &pairs[0]) {
		return nil
	}
	size := 0
	for _, pair := range pairs {
		size += int(pair.name.length + pair.value.length)
	}
	all, headers := make([]byte, 0, size), make([]check.Header, count)
	for i, pair := range pairs[:count] {
		start := len(all)
		all = append(append(all, view(pair.name)...), view(pair.value)...)
		capitalise(all[start:][:pair.name.length])
		text := unsafe.String(unsafe.SliceData(all[start:]), len(all)-start) // These bytes are not written again.
		headers[i] = check.Header{Name: text[:pair.name.length], Value: text[pair.name.length:]}
	}
	return headers
}

// capitalise does in place what http.CanonicalHeaderKey does with a copy. Envoy's names are in lower case.
func capitalise(name []byte) {
	for i, letter := range name {
		if (i == 0 || name[i-1] == '-') && letter >= 'a' && letter <= 'z' {
			name[i] -= 'a' - 'A'
		}
	}
}

// Set replaces every header of that name. An empty value removes them.
func (s *Stream) Set(side Side, name, value string) {
	C.envoy_dynamic_module_callback_http_set_header(s.c.envoy, C.int(side), lend(name), lend(value))
}

// Add leaves other headers of that name as they are.
func (s *Stream) Add(side Side, name, value string) {
	C.envoy_dynamic_module_callback_http_add_header(s.c.envoy, C.int(side), lend(name), lend(value))
}

// Peer returns the address that connected, with its port. Envoy's source.address would not do:
// by default that comes from X-Forwarded-For, which a client can write.
func (s *Stream) Peer() string {
	var address C.buffer
	C.envoy_dynamic_module_callback_http_get_downstream_direct_remote_address(s.c.envoy, &address) //nolint:gocritic // It faults what cgo makes of this line.
	return string(view(address))
}

// MakeRoom lets Envoy hold back a body of that size.
func (s *Stream) MakeRoom(size uint64) {
	if limit := C.envoy_dynamic_module_callback_http_get_buffer_limit(s.c.envoy); limit != 0 && uint64(limit) < size {
		C.envoy_dynamic_module_callback_http_set_buffer_limit(s.c.envoy, C.uint64_t(size))
	}
}

// Body returns so many bytes of a side's body. If fewer have arrived, it returns nil, or else those if orFewer is set.
func (s *Stream) Body(side Side, size int, orFewer bool) []byte {
	chunks := s.chunks(C.int(side) + C.buffered_body)
	if !s.receivedIsBuffered(side) {
		chunks = append(chunks, s.chunks(C.int(side)+C.received_body)...)
	}
	arrived := 0
	for _, chunk := range chunks {
		arrived += int(chunk.length)
	}
	if arrived < size && !orFewer {
		return nil
	}
	body := make([]byte, 0, min(size, arrived))
	for _, chunk := range chunks {
		body = append(body, view(chunk)[:min(int(chunk.length), size-len(body))]...)
	}
	return body
}

func (s *Stream) receivedIsBuffered(side Side) bool {
	if side == Reply {
		return bool(C.envoy_dynamic_module_callback_http_received_buffered_response_body(s.c.envoy))
	}
	return bool(C.envoy_dynamic_module_callback_http_received_buffered_request_body(s.c.envoy))
}

func (s *Stream) chunks(part C.int) []C.buffer {
	count := C.envoy_dynamic_module_callback_http_get_body_chunks_size(s.c.envoy, part)
	chunks := make([]C.buffer, count+1)
	if !C.envoy_dynamic_module_callback_http_get_body_chunks(s.c.envoy, part, &chunks[0]) {
		return nil
	}
	return chunks[:count]
}

// SetMetadata sets texts in one namespace of the dynamic metadata.
func (s *Stream) SetMetadata(namespace string, facts []check.Header) {
	text, lengths := joined(facts)
	C.rescind_set_metadata(s.c, lend(namespace), lend(text).data, &lengths[0], C.size_t(len(facts)))
}

// SetFlag sets a true value there.
func (s *Stream) SetFlag(namespace, name string) {
	C.envoy_dynamic_module_callback_http_set_dynamic_metadata_bool(s.c.envoy, lend(namespace), lend(name), true)
}

// Resume lets the request go on to the upstream.
func (s *Stream) Resume() {
	s.c.paused = false
	if !s.inRequestHook {
		C.envoy_dynamic_module_callback_http_filter_continue_decoding(s.c.envoy)
	}
}

// AwaitReply has the filter's OnReply called.
func (s *Stream) AwaitReply() {
	s.c.wants_reply = true
}

// ResumeReply lets the upstream's reply go on to the client.
func (s *Stream) ResumeReply() {
	s.c.reply_paused = false
	C.envoy_dynamic_module_callback_http_filter_continue_encoding(s.c.envoy)
}

// Answer replies in place of the upstream.
func (s *Stream) Answer(reply check.Reply) {
	s.c.wants_reply, s.c.reply_paused = false, false
	text, lengths := joined(reply.Headers)
	C.rescind_send_response(s.c, C.uint32_t(reply.Status), lend(text).data, &lengths[0], C.size_t(len(reply.Headers)), lend(reply.Body))
}

// Reset ends the request, whatever its state.
func (s *Stream) Reset(details string) {
	C.envoy_dynamic_module_callback_http_filter_reset_stream(s.c.envoy, C.local_reset, lend(details))
}

// Validating reports whether Envoy is only checking its configuration. It is for Module.Configure.
func Validating() bool {
	return bool(C.envoy_dynamic_module_callback_is_validation_mode())
}

// Warn writes to Envoy's log. Any thread may call it.
func Warn(line string) {
	log(C.log_warning, line)
}

// exiting is set once Envoy's log may be gone.
var exiting atomic.Bool

func log(level C.int, line string) {
	if !exiting.Load() {
		C.envoy_dynamic_module_callback_log_v2(level, lend(line), lend("rescind"), 0)
	}
}

// view is Envoy's own memory, and must be copied.
func view(b C.buffer) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(b.data)), b.length)
}

// lend gives NULL for an empty text.
func lend(text string) C.buffer {
	if text == "" {
		return C.buffer{}
	}
	return C.buffer{data: (*C.char)(unsafe.Pointer(unsafe.StringData(text))), length: C.size_t(len(text))}
}

// joined is how pairs get to C, which may not be handed memory that has pointers into Go.
func joined(pairs []check.Header) (string, []C.size_t) {
	var text strings.Builder
	text.Grow(128)
	lengths := make([]C.size_t, 0, 2*len(pairs)+1)
	for _, pair := range pairs {
		text.WriteString(pair.Name)
		text.WriteString(pair.Value)
		lengths = append(lengths, C.size_t(len(pair.Name)), C.size_t(len(pair.Value)))
	}
	return text.String(), append(lengths, 0)
}

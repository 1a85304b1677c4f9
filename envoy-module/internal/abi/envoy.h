// The part of Envoy's ABI for dynamic modules that Rescind calls, and what hooks.c offers to Go.
// doc.go has the rules of ownership.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// A buffer is passed by value, and does not end in a NUL.
typedef struct {
  const char *data;
  size_t length;
} buffer;

typedef struct {
  buffer name, value;
} pair;

enum { request_headers = 0, response_headers = 2, response_trailers = 3 };
// These are the request's. To get the response's, add response_headers.
enum { received_body = 0, buffered_body = 1 };
enum { log_warning = 3, log_error = 4 };
enum { local_reset = 0 };

// Every callback, as X(result, name, parameters). They are weak, so that an Envoy which lacks one
// can be told so, and does not crash at the first call.
#define CALLBACKS(X) \
  X(void, log_v2, (int level, buffer message, buffer file, uint32_t line)) \
  X(bool, is_validation_mode, (void)) \
  X(void *, get_most_specific_route_config, (void *envoy)) \
  X(size_t, http_get_headers_size, (void *envoy, int side)) \
  X(bool, http_get_headers, (void *envoy, int side, pair *out)) \
  X(bool, http_set_header, (void *envoy, int side, buffer name, buffer value)) \
  X(bool, http_add_header, (void *envoy, int side, buffer name, buffer value)) \
  X(bool, http_get_downstream_direct_remote_address, (void *envoy, buffer *out)) \
  X(size_t, http_get_body_chunks_size, (void *envoy, int part)) \
  X(bool, http_get_body_chunks, (void *envoy, int part, buffer *out)) \
  X(bool, http_received_buffered_request_body, (void *envoy)) \
  X(bool, http_received_buffered_response_body, (void *envoy)) \
  X(uint64_t, http_get_buffer_limit, (void *envoy)) \
  X(void, http_set_buffer_limit, (void *envoy, uint64_t limit)) \
  X(void, http_set_dynamic_metadata_string_batch, (void *envoy, buffer space, const pair *pairs, size_t count)) \
  X(void, http_set_dynamic_metadata_bool, (void *envoy, buffer space, buffer name, bool value)) \
  X(void, http_send_response, (void *envoy, uint32_t status, pair *headers, size_t count, buffer body, buffer details)) \
  X(void, http_filter_continue_decoding, (void *envoy)) \
  X(void, http_filter_continue_encoding, (void *envoy)) \
  X(void, http_filter_reset_stream, (void *envoy, int reason, buffer details)) \
  X(void *, http_filter_scheduler_new, (void *envoy)) \
  X(void, http_filter_scheduler_commit, (void *scheduler, uint64_t event)) \
  X(void, http_filter_scheduler_delete, (void *scheduler))

#define DECLARE(result, name, parameters) __attribute__((weak)) result envoy_dynamic_module_callback_##name parameters;
CALLBACKS(DECLARE)

// A stream is one request. Its flags spare most of them the calls into Go for bodies and replies.
typedef struct {
  void *envoy, *scheduler;
  // route is 0 if the request's route has no settings for the filter. It is valid only in the first hook.
  uintptr_t config, route, handle;
  // paused and reply_paused are set while each is held back, and wants_reply until Go has seen the reply's headers.
  bool paused, reply_paused, wants_reply;
} stream;

// Go gives several pairs as one text, with the length of each name and value in turn.
void rescind_set_metadata(stream *s, buffer space, const char *text, const size_t *lengths, size_t count);
void rescind_send_response(stream *s, uint32_t status, const char *text, const size_t *lengths, size_t count, buffer body);

//go:build linux

// The functions that Envoy calls. They pass on to Go only what the filter has a use for.

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "_cgo_export.h"
#include "envoy.h"

#define HOOK(name) envoy_dynamic_module_on_http_filter_##name

// What a hook tells Envoy. Held data is buffered, and reading stops while the buffer is full.
enum { go_on = 0, hold = 1, hold_data = 2 };

static void *run_exit(void *unused) {
  rescindExit();
  return NULL;
}

// By now Envoy has taken the main thread's signal stack away, and Go aborts if it is preempted without one.
// Go gives a new thread a stack of its own.
static void at_exit(void) {
  pthread_t thread;
  if (pthread_create(&thread, NULL, run_exit, NULL) == 0) {
    pthread_join(thread, NULL);
  }
}

const char *envoy_dynamic_module_on_program_init(void) {
#define REQUIRE(result, name, parameters) \
  if (envoy_dynamic_module_callback_##name == NULL) { \
    fputs("rescind: this module needs Envoy 1.40 or later; this one lacks the callback " #name "\n", stderr); \
    return NULL; \
  }
  CALLBACKS(REQUIRE)
  static bool started;
  if (!started) {
    started = true;
    atexit(at_exit);
  }
  return "v0.2.0"; // Envoy only logs this.
}

void *HOOK(config_new)(void *envoy, buffer name, buffer settings) { return (void *)rescindConfigure(name, settings); }

void HOOK(config_destroy)(void *config) { rescindUnconfigure((uintptr_t)config); }

void *HOOK(per_route_config_new)(buffer name, buffer settings) { return (void *)rescindConfigureRoute(settings); }

void HOOK(per_route_config_destroy)(void *route) { rescindUnconfigureRoute((uintptr_t)route); }

// For NULL, Envoy answers 500.
void *HOOK(new)(void *config, void *envoy) {
  stream *s = calloc(1, sizeof *s);
  if (s != NULL) {
    s->envoy = envoy;
    s->config = (uintptr_t)config;
  }
  return s;
}

int HOOK(request_headers)(void *envoy, stream *s, bool end) {
  s->scheduler = envoy_dynamic_module_callback_http_filter_scheduler_new(envoy);
  s->route = (uintptr_t)envoy_dynamic_module_callback_get_most_specific_route_config(envoy);
  s->paused = true;
  rescindRequest(s, end);
  return s->paused ? hold : go_on;
}

int HOOK(request_body)(void *envoy, stream *s, bool end) {
  if (s->paused && s->handle != 0) rescindBody(s, end);
  return s->paused ? hold_data : go_on;
}

int HOOK(request_trailers)(void *envoy, stream *s) {
  if (s->paused && s->handle != 0) rescindBody(s, true);
  return s->paused ? hold : go_on;
}

int HOOK(response_headers)(void *envoy, stream *s, bool end) {
  if (!s->wants_reply) return go_on;
  s->wants_reply = false;
  s->reply_paused = !rescindReply(s, end);
  return s->reply_paused ? hold : go_on;
}

int HOOK(response_body)(void *envoy, stream *s, bool end) {
  if (s->reply_paused) rescindReplyBody(s, end);
  return s->reply_paused ? hold_data : go_on;
}

int HOOK(response_trailers)(void *envoy, stream *s) {
  if (s->reply_paused) rescindReplyBody(s, true);
  return s->reply_paused ? hold : go_on;
}

void HOOK(scheduled)(void *envoy, stream *s, uint64_t event) { rescindScheduled(s); }

void HOOK(destroy)(stream *s) {
  if (s->handle != 0) rescindEnd(s);
  if (s->scheduler != NULL) envoy_dynamic_module_callback_http_filter_scheduler_delete(s->scheduler);
  free(s);
}

// Envoy loads no module that lacks one of these.
void HOOK(stream_complete)(void *envoy, stream *s) {}
void HOOK(downstream_above_write_buffer_high_watermark)(void *envoy, stream *s) {}
void HOOK(downstream_below_write_buffer_low_watermark)(void *envoy, stream *s) {}
// These answer calls that the module never makes.
void HOOK(http_callout_done)(void) {}
void HOOK(http_stream_headers)(void) {}
void HOOK(http_stream_data)(void) {}
void HOOK(http_stream_trailers)(void) {}
void HOOK(http_stream_complete)(void) {}
void HOOK(http_stream_reset)(void) {}

static void split(pair *pairs, const char *text, const size_t *lengths, size_t count) {
  for (size_t i = 0; i < count; i++) {
    pairs[i].name = (buffer){text, lengths[2 * i]};
    pairs[i].value = (buffer){text + lengths[2 * i], lengths[2 * i + 1]};
    text += lengths[2 * i] + lengths[2 * i + 1];
  }
}

void rescind_set_metadata(stream *s, buffer space, const char *text, const size_t *lengths, size_t count) {
  pair pairs[count + 1];
  split(pairs, text, lengths, count);
  envoy_dynamic_module_callback_http_set_dynamic_metadata_string_batch(s->envoy, space, pairs, count);
}

void rescind_send_response(stream *s, uint32_t status, const char *text, const size_t *lengths, size_t count, buffer body) {
  pair pairs[count + 1];
  split(pairs, text, lengths, count);
  envoy_dynamic_module_callback_http_send_response(s->envoy, status, pairs, count, body, (buffer){"rescind", 7});
}

// A dynamic module that lets every request through. It is the most that any module could keep of Envoy's throughput.

#define HOOK(name) envoy_dynamic_module_on_http_filter_##name
#define GO_ON(name) int HOOK(name)(void) { return 0; }

static int nothing;

const char *envoy_dynamic_module_on_program_init(void) { return "v0.2.0"; }
void *HOOK(config_new)(void) { return &nothing; }
void *HOOK(new)(void) { return &nothing; }

GO_ON(config_destroy) GO_ON(destroy) GO_ON(stream_complete) GO_ON(scheduled)
GO_ON(request_headers) GO_ON(request_body) GO_ON(request_trailers)
GO_ON(response_headers) GO_ON(response_body) GO_ON(response_trailers)
GO_ON(downstream_above_write_buffer_high_watermark) GO_ON(downstream_below_write_buffer_low_watermark)
GO_ON(http_callout_done) GO_ON(http_stream_headers) GO_ON(http_stream_data)
GO_ON(http_stream_trailers) GO_ON(http_stream_complete) GO_ON(http_stream_reset)

package proof

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/throttle"
)

const (
	// maxReply is as much of a reply as is read.
	maxReply = 1 << 20
	// maxThrottling is how long one request waits for a rate limit, such as that of a login.
	maxThrottling = 90 * time.Second
)

// A request can be sent several times.
type request struct {
	method, url string
	header      http.Header
	body        string
}

type reply struct {
	status int
	header http.Header
	body   []byte
}

// send lets a request that is under way finish when the context ends, so that its outcome is known.
func (n Needs) send(ctx context.Context, r request) (*reply, error) {
	for end := time.Now().Add(maxThrottling); ; {
		if ctx.Err() != nil {
			return nil, errInterrupted
		}
		got, err := n.sendOnce(context.WithoutCancel(ctx), r)
		if err != nil || got.status != http.StatusTooManyRequests {
			return got, err
		}
		wait := 10 * time.Second
		if seconds, err := strconv.ParseUint(got.header.Get("Retry-After"), 10, 32); err == nil {
			wait = time.Duration(max(seconds, 1)) * time.Second
		}
		if time.Now().Add(wait).After(end) {
			return got, nil
		}
		throttle.Sleep(ctx, wait)
	}
}

var errInterrupted = errors.New("the run was interrupted")

// withFailedUndo returns an error that is reported even after an interruption, since something is left changed.
func withFailedUndo(earlier, undo error) error {
	if errors.Is(earlier, errInterrupted) {
		return undo
	}
	return errors.Join(earlier, undo)
}

func (n Needs) sendOnce(ctx context.Context, r request) (*reply, error) {
	sent, err := http.NewRequestWithContext(ctx, r.method, r.url, strings.NewReader(r.body))
	if err != nil {
		return nil, errors.New("that is not a URL") // The error would quote it.
	}
	sent.Header, sent.Host = r.header, r.header.Get("Host")
	response, err := n.HTTP.Do(sent)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		err = failure.Err // Without the URL.
	}
	if err != nil {
		return nil, fmt.Errorf("no answer from %s: %w", sent.URL.Host, err)
	}
	defer response.Body.Close()
	got := &reply{status: response.StatusCode, header: response.Header}
	if strings.HasPrefix(got.header.Get("Content-Type"), "text/event-stream") {
		return got, nil // It has no end.
	}
	if got.body, err = io.ReadAll(io.LimitReader(response.Body, maxReply)); err != nil {
		return nil, fmt.Errorf("the answer from %s was cut short: %w", sent.URL.Host, err)
	}
	return got, nil
}

func (r *reply) isSuccess() bool {
	return r.status/100 == 2
}

var description = regexp.MustCompile(`error_description="(\w+)"`)

// reason is Rescind's for a rejection, or "" if the reply is not one. The header is there whatever the policy's error_body.
func (r *reply) reason() check.Reason {
	match := description.FindStringSubmatch(strings.Join(r.header.Values("WWW-Authenticate"), ","))
	if match == nil || !slices.Contains(service.ExplainedReasons(), check.Reason(match[1])) {
		return ""
	}
	return check.Reason(match[1])
}

func (r *reply) String() string {
	return strings.TrimSpace(fmt.Sprint(r.status, " ", r.reason()))
}

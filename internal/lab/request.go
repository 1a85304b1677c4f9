package lab

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/client"
)

func StatusOf(err error) int {
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		return refusal.Status
	}
	return 0
}

// The table of cases has what a logout does with one request. These need more.

const (
	AsForm = "Content-Type: application/x-www-form-urlencoded"
	AsJSON = "Content-Type: application/json"
)

var HTTPClient = &http.Client{
	Timeout:       30 * time.Second,
	Transport:     &http.Transport{MaxIdleConnsPerHost: 128},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// An Answer is what a client got from a gateway.
type Answer struct {
	Status int
	Header http.Header
	Body   string
	Err    error
}

func AnswerOf(response *http.Response, err error) Answer {
	if err != nil {
		return Answer{Err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return Answer{response.StatusCode, response.Header, string(body), err}
}

// Outcome is "allow" if the upstream answered, "unavailable" for a 503, Rescind's reason for a
// rejection, and otherwise the status.
func (a Answer) Outcome() string {
	switch {
	case a.Err != nil:
		return a.Err.Error()
	case a.Header.Get(UpstreamMark) != "":
		return "allow"
	case a.Status == http.StatusServiceUnavailable:
		return "unavailable"
	case a.Field("reason") != "" && a.Status/100 == 4:
		return a.Field("reason")
	}
	return fmt.Sprint("status ", a.Status)
}

// Field returns a member of a JSON body as text.
func (a Answer) Field(name string) string {
	var object map[string]any
	if json.Unmarshal([]byte(a.Body), &object) != nil || object[name] == nil {
		return ""
	}
	return fmt.Sprint(object[name])
}

// UpstreamSaw returns the headers that reached the upstream.
func (a Answer) UpstreamSaw() http.Header {
	var seen Echo
	_ = json.Unmarshal([]byte(a.Body), &seen)
	return seen.Header
}

// Send makes a request on a shared connection. Headers are "Name: value".
func Send(method, url, token, body string, headers ...string) Answer {
	return SendWith(HTTPClient, method, url, token, body, headers...)
}

func SendWith(client *http.Client, method, url, token, body string, headers ...string) Answer {
	request := Must(http.NewRequest(method, url, strings.NewReader(body)))
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
	}
	return AnswerOf(client.Do(request))
}

// UpstreamMark is a header that only the upstream sends.
const UpstreamMark = "X-Upstream"

// An Echo is what the upstream received.
type Echo struct {
	Header http.Header
	Body   string
}

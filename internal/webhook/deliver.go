package webhook

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
)

const attemptTimeout = 15 * time.Second

// A deliveryError never holds the URL, which often has a secret in its path.
type deliveryError struct {
	error
	status     int // 0 if there was no answer.
	retryAfter time.Duration
}

// isAboutEvent reports whether the receiver works, and objects to this one event.
func (e *deliveryError) isAboutEvent() bool {
	return e.status == http.StatusBadRequest || e.status == http.StatusRequestEntityTooLarge || e.status == http.StatusUnprocessableEntity
}

func deliver(ctx context.Context, hook config.Webhook, e *audit.Event) *deliveryError {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	request, err := signedRequest(ctx, hook, e)
	if err != nil {
		return &deliveryError{error: err}
	}
	// A round trip follows no redirects.
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true,
		TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: config.CertPool(hook.Authorities)},
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return &deliveryError{error: err}
	}
	defer response.Body.Close()
	if response.StatusCode/100 == 2 {
		return nil
	}
	seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
	return &deliveryError{fmt.Errorf("the receiver answered %d", response.StatusCode), response.StatusCode, min(time.Duration(seconds)*time.Second, longestRetry)}
}

func signedRequest(ctx context.Context, hook config.Webhook, e *audit.Event) (*http.Request, error) {
	body, err := json.Marshal(map[string]any{"type": e.Event, "timestamp": e.At, "data": e})
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, hook.URL, bytes.NewReader(body))
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		return nil, urlErr.Err
	} else if err != nil {
		return nil, err
	}
	now := time.Now()
	var signatures []string
	for _, secret := range hook.Secrets {
		signer, err := standardwebhooks.NewWebhookRaw(secret)
		if err != nil {
			return nil, err
		}
		signature, err := signer.Sign(e.ID, now, body)
		if err != nil {
			return nil, err
		}
		signatures = append(signatures, signature)
	}
	if user := request.URL.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "rescind")
	request.Header.Set(standardwebhooks.HeaderWebhookID, e.ID)
	request.Header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	request.Header.Set(standardwebhooks.HeaderWebhookSignature, strings.Join(signatures, " "))
	return request, nil
}

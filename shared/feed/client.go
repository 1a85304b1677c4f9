package feed

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"
)

// maxReply is far above a page of entries and a policy with its keys, also with hundreds of teams.
const maxReply = 256 << 20

// post sends a message to a server and decodes the answer into reply.
func (f *Follower) post(parent context.Context, timeout time.Duration, url string, message, reply any) error {
	ctx, cancel := context.WithTimeout(parent, timeout)
	defer cancel()

	config := f.settings()
	key, err := config.Key()
	if err != nil {
		return err
	}
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+key)
	request.Header.Set("Content-Type", "application/json")

	// A round trip follows no redirects, so the key goes nowhere else.
	response, err := config.Transport.RoundTrip(request)
	if err != nil {
		return err
	}
	data, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	_ = response.Body.Close()
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		var failure map[string]string
		_ = json.Unmarshal(data, &failure) // The status alone will do.
		return fmt.Errorf("the server answered %s: %q", response.Status, failure["message"])
	}
	return json.Unmarshal(data, reply)
}

// isSilent reports whether a server lets a ping time out. One that refuses it may be finishing its last calls.
func (f *Follower) isSilent(server string) bool {
	ctx, cancel := context.WithTimeout(context.Background(), pingTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodHead, server+"/healthz", nil)
	if err != nil {
		return false
	}
	response, err := f.settings().Transport.RoundTrip(request)
	if err != nil {
		return ctx.Err() != nil
	}
	_ = response.Body.Close()
	return false
}

func (f *Follower) fetchBatch(ctx context.Context, timeout time.Duration, url string, message any) (*Batch, error) {
	batch := &Batch{}
	if err := f.post(ctx, timeout, url, message, batch); err != nil {
		return nil, err
	}
	if batch.Format != Format {
		return nil, fmt.Errorf("the server speaks feed format %d, and this gateway %d", batch.Format, Format)
	}
	return batch, nil
}

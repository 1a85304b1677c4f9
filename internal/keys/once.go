package keys

import (
	"context"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/token"
)

// FetchOnce returns an endpoint's keys as a server would find them.
func FetchOnce(ctx context.Context, endpoint config.KeyEndpoint) ([]token.KeySpec, error) {
	ctx, cancel := context.WithTimeout(ctx, backgroundTimeout)
	defer cancel()
	client, metadata := newClient(endpoint), Metadata{JWKSURL: endpoint.JWKSURL}
	if endpoint.JWKSURL == "" {
		var err error
		if metadata, err = discover(ctx, client, endpoint); err != nil {
			return nil, err
		}
	}
	keys, _, err := fetchKeys(ctx, client, metadata.JWKSURL)
	return keys, err
}

package keys

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/config/keyfile"
	"github.com/rescind/rescind/shared/token"
)

// Every gateway loads a team's keys, and a team can have many issuers. So its documents must be smaller.
const (
	maxDocument     = 1 << 20
	maxTeamDocument = 128 << 10
)

// A client fetches for one endpoint.
type client struct {
	*http.Client
	bearer   string
	maxBytes int64
}

func newClient(endpoint config.KeyEndpoint) client {
	maxBytes := int64(maxDocument)
	if endpoint.Team != "" {
		maxBytes = maxTeamDocument
	}
	return client{bearer: endpoint.Bearer, maxBytes: maxBytes, Client: &http.Client{
		Transport: &http.Transport{
			Proxy:             http.ProxyFromEnvironment,
			TLSClientConfig:   &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: config.CertPool(endpoint.Authorities)},
			DisableKeepAlives: true, // Fetches are minutes apart.
		},
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			if len(via) > 5 {
				return errors.New("too many redirects")
			}
			return refuseDowngrade(via[0].URL.String(), next.URL.String())
		},
	}}
}

func refuseDowngrade(from, to string) error {
	if strings.HasPrefix(from, "https:") && !strings.HasPrefix(to, "https:") {
		return errors.New("an https URL leads to one that is not")
	}
	return nil
}

// Metadata is the part of an OpenID provider's configuration that Rescind uses.
type Metadata struct {
	Issuer        string `json:"issuer"`
	JWKSURL       string `json:"jwks_uri"`
	EndSessionURL string `json:"end_session_endpoint"`
}

func discover(ctx context.Context, client client, endpoint config.KeyEndpoint) (metadata Metadata, err error) {
	issuer := endpoint.IssuerURL
	var data []byte
	for _, document := range strings.Fields(cmp.Or(endpoint.Documents, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration")) {
		if data, err = get(ctx, client, document); err == nil {
			break
		}
	}
	switch {
	case err != nil:
	case json.Unmarshal(data, &metadata) != nil || metadata.JWKSURL == "":
		err = errors.New("the document names no jwks_uri")
	case metadata.Issuer != issuer:
		err = fmt.Errorf("the provider calls itself %q; the issuer setting must be exactly that", metadata.Issuer)
	default:
		err = refuseDowngrade(issuer, metadata.JWKSURL)
	}
	if err != nil {
		return Metadata{}, fmt.Errorf("discovery: %w", err)
	}
	return metadata, nil
}

func fetchKeys(ctx context.Context, client client, jwksURL string) ([]token.KeySpec, []string, error) {
	data, err := get(ctx, client, jwksURL)
	if err != nil {
		return nil, nil, err
	}
	keys, skipped, err := keyfile.ParseJWKS(data)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", redact(jwksURL), err)
	}
	var causes []string
	for _, cause := range skipped {
		causes = append(causes, cause.Error())
	}
	return slices.DeleteFunc(keys, func(k token.KeySpec) bool {
		if k.Secret != nil {
			causes = append(causes, fmt.Sprintf("kid %.100q: it is a secret, and one that can be downloaded proves nothing", k.ID))
		}
		return k.Secret != nil
	}), causes, nil
}

func get(ctx context.Context, client client, target string) (data []byte, err error) {
	defer func() {
		if urlErr, ok := errors.AsType[*url.Error](err); ok {
			err = urlErr.Err
		}
		if err != nil {
			err = fmt.Errorf("%s: %w", redact(target), err)
		}
	}()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept", "application/json, application/jwk-set+json, */*;q=0.1")
	request.Header.Set("User-Agent", "rescind")
	if client.bearer != "" {
		request.Header.Set("Authorization", "Bearer "+client.bearer) // A redirect to another host does not get it.
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if status := response.StatusCode; (status == http.StatusUnauthorized || status == http.StatusForbidden) && client.bearer == "" {
		return nil, fmt.Errorf("the answer is %s; if it wants a token, give jwks_bearer_file", response.Status)
	} else if status != http.StatusOK {
		return nil, fmt.Errorf("the answer is %s", response.Status)
	}
	data, err = io.ReadAll(io.LimitReader(response.Body, client.maxBytes+1))
	if int64(len(data)) > client.maxBytes {
		return nil, fmt.Errorf("the answer is larger than %d KiB", client.maxBytes>>10)
	}
	return data, err
}

// redact drops the parts of a URL that may hold a credential.
func redact(target string) string {
	u, err := url.Parse(target)
	if err != nil {
		return "the URL"
	}
	return u.Scheme + "://" + u.Host + u.EscapedPath()
}

package api

import (
	"net/http"
	"time"

	"github.com/rescind/rescind/internal/service"
)

// IssuerKeys is an element of the reply to /v1/signing-keys.
type IssuerKeys struct {
	Name string               `json:"name"`
	Keys []service.SigningKey `json:"keys"`
	// Skipped names each published key that is of no use, with the cause.
	Skipped []string  `json:"skipped,omitempty"`
	Fetched time.Time `json:"fetched,omitzero"`
	Error   string    `json:"error,omitempty"`
}

func (a *API) signingKeys(c *call) (int, any, error) {
	issuers := []IssuerKeys{}
	for _, issuer := range a.with.Node.Status(c.key.Scope).Issuers {
		keys, err := c.service.SigningKeys(c.Context(), issuer.Name)
		if err != nil {
			return 0, nil, err
		}
		issuers = append(issuers, IssuerKeys{issuer.Name, keys, issuer.KeysSkipped, issuer.KeysFetched, issuer.KeysError})
	}
	return http.StatusOK, map[string]any{"issuers": issuers}, nil
}

func (a *API) renewSigningKeys(c *call) (int, any, error) {
	a.with.Node.RenewKeys(c.key.Scope)
	return a.signingKeys(c)
}

package service

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/store"
)

// Forgotten is the reply to DELETE /v1/gateways/NAME.
type Forgotten struct {
	Count int `json:"forgotten"`
	// Until is when the last of their leases would have ended.
	Until time.Time `json:"lease_until"`
}

// Forget takes an operator's word that the silent gateways of a name or an id are dead. It does nothing unless the audit trail has that.
func (s *Service) Forget(ctx context.Context, caller Caller, name, note string) (*Forgotten, error) {
	if s.scope != nil {
		return nil, fmt.Errorf("%w, and a gateway counts for the writes of all", s.forbidden())
	}
	e, err := s.noted(audit.New(config.EventGatewayForgotten, caller.Actor), note)
	if err != nil {
		return nil, err
	}
	dead, err := s.with.Hub.Silent(name)
	if errors.Is(err, fleet.ErrNotSilent) {
		return nil, invalid("%v", err)
	} else if err != nil {
		return nil, err
	}
	forgotten := &Forgotten{Count: len(dead)}
	for _, g := range dead {
		if until := g.Lease.UTC().Truncate(time.Second).Add(time.Second); until.After(forgotten.Until) {
			forgotten.Until = until
		}
	}
	e.RequestID = caller.RequestID
	e.SetMetadata(map[string]string{"gateway": dead[0].Name, "count": strconv.Itoa(len(dead)), "lease_until": forgotten.Until.Format(time.RFC3339), "note": note})
	if _, err := s.with.Trail.Write(ctx, nil, func(store.Outcome) *audit.Event { return new(*e) }); err != nil {
		return nil, err
	}
	return forgotten, s.with.Hub.Forget(ctx, dead)
}

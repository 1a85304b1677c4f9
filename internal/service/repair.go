package service

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
)

// Repairer makes the revocations that the first release only confirmed. That took a token in a header, or
// in any other wrapping, for a token's id. Nobody can see such a token any more, to revoke it again.
type Repairer struct {
	service *Service

	mu   sync.Mutex
	owed []*record.Record
}

// NewRepairer returns one that does nothing until it is given records.
func NewRepairer(s *Service) *Repairer {
	return &Repairer{service: s}
}

// Apply takes new states of records; see store.Follower.
func (m *Repairer) Apply(records []*record.Record) {
	const shortestToken = 60
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range records {
		if r.Kind == revocation.Token && len(r.Value) >= shortestToken && len(r.Revocations) > 0 && !strings.HasPrefix(r.Value, "sha256:") && paste.HasToken(r.Value) {
			m.owed = append(m.owed, r)
		}
	}
}

// Run mends until the context ends. The server must be ready.
func (m *Repairer) Run(ctx context.Context) {
	for ; ctx.Err() == nil; throttle.Sleep(ctx, time.Second) {
		m.mu.Lock()
		owed := m.owed
		m.owed = nil
		m.mu.Unlock()
		for _, r := range owed {
			err := m.repair(ctx, r)
			if _, isInvalid := errors.AsType[InvalidError](err); err != nil && !isInvalid {
				m.Apply([]*record.Record{r})
			}
		}
	}
}

// repair writes nothing if the token has a record, even a lifted one.
func (m *Repairer) repair(ctx context.Context, r *record.Record) error {
	meant := r.Redacted().Revocations[0]
	e := audit.New(config.EventRevoked, meant.Actor)
	p, err := m.service.plan(Request{Kind: revocation.Token, Token: r.Value, Reason: meant.Reason, Metadata: meant.Metadata}, meant.Actor, e.At)
	if err != nil || p.expires <= e.At.UnixMilli() {
		return err
	}
	e.Reason, e.User = meant.Reason, p.user
	e.SetMetadata(map[string]string{"note": "An earlier release took this token for an id, and did not reject it."})
	_, _, err = m.service.Commit(ctx, Write{Event: e, NoWait: true, Edits: []store.Edit{{ID: p.subject.Digest(), Apply: func(old *record.Record) *record.Record {
		if old != nil {
			return nil
		}
		return p.edit().Apply(nil)
	}}}})
	return err
}

package session

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mileusna/useragent"

	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// ErrNotFound is for an id that is not that of one of the user's sessions.
var ErrNotFound = errors.New("the user has no such session")

// Device is a session as people see it.
type Device struct {
	// ID is that of the record which would end it, and so gives nothing away.
	ID        string    `json:"id"`
	FirstSeen time.Time `json:"first_seen"`
	LastSeen  time.Time `json:"last_seen"`
	UserAgent string    `json:"user_agent,omitempty"`
	// Name is the user agent in a few words, such as "Firefox on Windows".
	Name    string `json:"name,omitempty"`
	Network string `json:"network,omitempty"`
	// Current marks the caller's own.
	Current     bool   `json:"current,omitempty"`
	Ended       bool   `json:"ended"`
	EndedReason string `json:"ended_reason,omitempty"`

	identity *check.Identity
}

// Devices is a user's sessions, the last used first.
type Devices struct {
	// Tracking is false if the policy has no sessions setting.
	Tracking bool     `json:"tracking"`
	Sessions []Device `json:"sessions"`
}

// Live leaves out those that have ended.
func (d *Devices) Live() []Device {
	return slices.DeleteFunc(slices.Clone(d.Sessions), func(device Device) bool { return device.Ended })
}

// Devices returns the sessions of an identity's user. If the identity is a token's, its own
// session is among them even before a gateway has reported it.
func (t *Tracker) Devices(ctx context.Context, id *check.Identity, userAgent string) (*Devices, error) {
	u := t.rules()
	devices := &Devices{Tracking: u != nil, Sessions: []Device{}}
	if u == nil {
		return devices, nil
	}
	r, err := read(ctx, t.with.Store, id)
	if err != nil {
		return nil, err
	}
	var current *session
	if id.Token != "" {
		u.observe(r, sighting{id: id, at: u.now, userAgent: audit.Shorten(userAgent)})
		current = r.find(id, u.now)
	}
	u.review(r)

	for _, s := range r.Sessions {
		d := Device{
			FirstSeen: time.UnixMilli(s.FirstSeen).UTC(), LastSeen: time.UnixMilli(s.LastSeen).UTC(), UserAgent: paste.Redact(s.UserAgent), Name: nameOf(paste.Redact(s.UserAgent)),
			Current: s == current, Ended: s.Ended != 0, EndedReason: s.Reason, identity: r.identity(s),
		}
		if d.ID = subjectOf(d.identity).ID(); len(s.Visits) > 0 {
			d.Network = s.Visits[0].Network
		}
		devices.Sessions = append(devices.Sessions, d)
	}
	slices.SortStableFunc(devices.Sessions, func(a, b Device) int { return b.LastSeen.Compare(a.LastSeen) })
	return devices, nil
}

func nameOf(userAgent string) string {
	if parsed := useragent.Parse(userAgent); parsed.Name != "" && parsed.OS != "" {
		return parsed.Name + " on " + parsed.OS
	}
	return userAgent
}

// End revokes one of the sessions that Devices gives for the identity. The event says who
// does so, and why. Ending one twice is harmless.
func (t *Tracker) End(ctx context.Context, id *check.Identity, device string, e *audit.Event, noWait bool) (*service.Receipt, error) {
	devices, err := t.Devices(ctx, id, "")
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(devices.Sessions, func(d Device) bool { return d.ID == device })
	if i < 0 {
		return nil, ErrNotFound
	}
	ended := devices.Sessions[i].identity
	e.User, e.Session = id.User, ""
	// The record gets none of the event's metadata, which describes a person's device.
	f := finding{At: e.At.UnixMilli(), Subject: subjectOf(ended), Expires: ended.Expires}
	subject, edit := t.ending(f, &audit.Event{At: e.At, Reason: e.Reason, Actor: e.Actor})
	write := service.Write{Edits: []store.Edit{edit}, Event: e, NoWait: noWait}
	if subject.Claim == revocation.Logins {
		write.CutOff = f.At
	}
	_, receipt, err := t.with.Service.Commit(ctx, write)
	if err != nil {
		return nil, err
	}
	receipt.ID = device
	return receipt, nil
}

func read(ctx context.Context, table store.Table, id *check.Identity) (r *row, err error) {
	err = table.EditRows(ctx, []string{keyOf(id)}, func(_ string, stored []byte) *store.Row {
		r = decode(stored)
		return nil
	})
	return r, err
}

// Undated returns what service.Needs asks for under that name. It needs no tracker, which is built on the service.
func Undated(table store.Table) func(ctx context.Context, issuer, user string, by int64) ([]string, error) {
	return func(ctx context.Context, issuer, user string, by int64) (ids []string, err error) {
		r, err := read(ctx, table, &check.Identity{Issuer: issuer, User: user})
		if err != nil {
			return nil, err
		}
		for _, s := range r.Sessions {
			if s.ID != "" && s.AuthTime == 0 && s.LoggedIn <= by && !s.Revoked {
				ids = append(ids, s.ID)
			}
		}
		return ids, nil
	}
}

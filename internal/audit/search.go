package audit

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

// Filter chooses events. Empty fields match all.
type Filter struct {
	Event, Risk, Actor, Reason, Issuer, RequestID string
	// Users are the ids, or pseudonyms, that one user may have.
	Users []string
	// Record is a record's id.
	Record       string
	Since, Until time.Time

	// Scope is that of the key that asks. HasTeam says whether it may see the events of a team's file.
	Scope   *config.Scope
	HasTeam func(team string) bool

	Cursor string
	Limit  int
}

// Page is part of a search, newest first. The search ends when Next is empty; a page before
// that may be short or empty.
type Page struct {
	Events []*Event `json:"events"`
	Next   string   `json:"next"`
}

// ErrBadCursor is Search's error for a cursor that no page gave.
var ErrBadCursor = errors.New("cursor is not the next of an earlier page")

// maxScanned bounds the work for one page when a filter matches little.
const maxScanned = 20_000

// Search returns the next page of events.
func Search(ctx context.Context, journal store.Journal, f Filter) (*Page, error) {
	// The store's clock, which orders the journal, may differ from those that date events.
	const skew = time.Minute
	before := store.NoteID{Millis: 1 << 62}
	if f.Cursor != "" {
		var err error
		if before, err = store.ParseNoteID(f.Cursor); err != nil || before.Millis == 0 {
			return nil, ErrBadCursor
		}
	} else if !f.Until.IsZero() {
		before = store.FirstNoteAt(f.Until.Add(skew))
	}

	// A tally comes soon after its event, but may be on the page before.
	counts := tallies{}
	later, err := journal.NotesAfter(ctx, store.NoteID{Millis: before.Millis - 1}, 500)
	if err != nil {
		return nil, err
	}
	for _, note := range later {
		counts.take(note)
	}

	page := &Page{Events: []*Event{}}
	for scanned := 0; scanned < maxScanned; {
		notes, err := journal.NotesBefore(ctx, before, min(f.Limit+100, 500))
		if err != nil {
			return nil, err
		}
		if len(notes) == 0 || notes[0].ID.Millis < store.FirstNoteAt(f.Since.Add(-skew)).Millis {
			return page, nil
		}
		for _, note := range notes {
			counts.take(note)
			if e, err := decode(note); err != nil {
				return nil, err
			} else if matches := f.limit(e) && f.matches(e); matches && len(page.Events) == f.Limit {
				page.Next = before.String()
				return page, nil
			} else if matches {
				if page.Events = append(page.Events, e.shown()); e.Write != "" && e.Event != config.EventLifted && !strings.HasPrefix(e.Actor, revocation.SourcePrefix) {
					e.Matched = new(counts[e.ID])
				}
			}
			before, scanned = note.ID, scanned+1
		}
	}
	page.Next = before.String()
	return page, nil
}

// Decode reads the event in a note, as it may be shown.
func Decode(note store.Note) (*Event, error) {
	e, err := decode(note)
	if err != nil {
		return nil, err
	}
	return e.shown(), nil
}

// shown takes out what is kept for an undo, and any token that the first release has let in.
func (e *Event) shown() *Event {
	e.Kept, e.Metadata = nil, paste.RedactJSON(e.Metadata)
	e.User, e.Session, e.RequestID = paste.Redact(e.User), paste.Redact(e.Session), paste.Redact(e.RequestID)
	for i, r := range e.Records {
		e.Records[i].Claim, e.Records[i].Value = paste.Redact(r.Claim), paste.Redact(r.Value)
	}
	return e
}

func decode(note store.Note) (*Event, error) {
	e := &Event{}
	if err := json.Unmarshal(note.Data, e); err != nil {
		return nil, errors.New("the audit event " + note.ID.String() + " is damaged")
	}
	return e, nil
}

// limit reports whether the scope may see an event. Of one that is about other issuers too, it leaves only that it happened.
func (f *Filter) limit(e *Event) bool {
	switch {
	case f.Scope == nil:
		return true
	case e.Team != "":
		return f.HasTeam(e.Team)
	case e.Issuers == nil:
		return f.Scope.Has(e.Issuer)
	}
	own := slices.DeleteFunc(slices.Clone(e.Issuers), func(issuer string) bool { return !f.Scope.Has(issuer) })
	if len(own) < len(e.Issuers) {
		*e = Event{ID: e.ID, At: e.At, Event: e.Event, Result: e.Result, Risk: e.Risk, Actor: e.Actor, Reason: e.Reason, Server: e.Server, Issuers: own}
	}
	return len(own) > 0
}

func (f *Filter) matches(e *Event) bool {
	is := func(want, got string) bool { return want == "" || want == got }
	return is(f.Event, string(e.Event)) && is(f.Actor, e.Actor) && is(f.Reason, e.Reason) && (is(f.Issuer, e.Issuer) || slices.Contains(e.Issuers, f.Issuer)) && is(f.RequestID, e.RequestID) &&
		(f.Risk == "" || config.Risk(strings.ToUpper(f.Risk)) == e.Risk) &&
		(len(f.Users) == 0 || (e.User != "" && (slices.Contains(f.Users, e.User) || slices.Contains(f.Users, e.Pseudonym)))) &&
		(f.Record == "" || slices.ContainsFunc(e.Records, func(r Record) bool { return r.ID == f.Record })) &&
		!e.At.Before(f.Since) && (f.Until.IsZero() || !e.At.After(f.Until))
}

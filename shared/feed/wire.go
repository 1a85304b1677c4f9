// Package feed keeps a remote gateway's policy and list current by long-polling a server.
//
// A follower sends a Poll. The server answers with a Batch as soon as it has news, and
// otherwise within a heartbeat. The next Poll carries that batch's cursor, and so
// acknowledges it. A follower without a usable cursor gets a snapshot, a page at a time.
//
// A cursor holds the store's position, so any server on that store can go on from it. Each poll
// may reach another server.
package feed

import (
	"bytes"
	"encoding/binary"
	"errors"
	"time"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// Format is the version of the messages below. Each side refuses any other.
const Format = 1

// Paths on the server's API listener.
const (
	PollPath   = "/v1/feed"
	KeysPath   = "/v1/feed/keys"
	ActionPath = "/v1/feed/action" // Takes a check.Call, and answers with a check.Result.
)

// LeavingLease replaces stale.after for a gateway that is shutting down but may still be
// serving. It is short enough for a write to wait it out and be confirmed.
const LeavingLease = time.Second

// Heartbeat is the longest that a server holds a poll. Several may be lost before the
// follower turns stale.
func Heartbeat(staleAfter time.Duration) time.Duration {
	if staleAfter > 5*time.Second {
		return time.Second
	}
	return staleAfter / 5
}

// Poll asks for what comes after a cursor.
type Poll struct {
	Format int `json:"format"`
	// Gateway is random, and new with each process. Name and Type are for people.
	Gateway string `json:"gateway"`
	Name    string `json:"name"`
	Type    string `json:"type"`
	// Level is the gateway's policy.Level. A server turns away one that would misread its policy.
	Level int `json:"level,omitempty"`

	Cursor string   `json:"cursor,omitempty"`
	Holds  Revision `json:"holds"`
	// Pages asks for a snapshot as Batch.Snapshot, and not as entries.
	Pages bool `json:"pages,omitempty"`
	// Fresh says that the gateway is admitting tokens, and so needs renewing even while it catches up.
	Fresh bool `json:"fresh,omitempty"`
	// PolicyVersion is the Version of the policy that the gateway runs.
	PolicyVersion string `json:"policy_version,omitempty"`

	// Counts are those since the last poll that was answered. Behind is that of check.Checker.
	Counts *check.Counts `json:"counts,omitempty"`
	Behind bool          `json:"behind,omitempty"`

	// Findings are those since the last poll that was answered. To send them twice is harmless.
	Findings *check.Findings `json:"findings,omitempty"`

	// Missed are tokens that the cut-offs up to the cursor should reject, and do not. The poll
	// acknowledges nothing unless the server can raise those. It is a pointer, so that a Poll stays comparable.
	Missed *[]check.Missed `json:"missed,omitempty"`

	// Problems are the faults in the gateway's own configuration, one on each line.
	Problems string `json:"problems,omitempty"`

	// Leaving says that the gateway has cut its freshness to LeavingLease.
	Leaving bool `json:"leaving,omitempty"`
	// Gone says that it serves no more requests.
	Gone bool `json:"gone,omitempty"`
}

// Revision orders the policies, keys included, that one run of one server hands out.
type Revision struct {
	Server string `json:"server,omitempty"`
	Number int64  `json:"number,omitempty"`
	// Digest is the same for the same policy on any server. At is when this server first had it,
	// in Unix milliseconds. The first release gives neither.
	Digest string `json:"digest,omitempty"`
	At     int64  `json:"at,omitempty"`
	// Limits is set if the key is limited to some issuers. It is the same for keys that get the same part of a policy.
	Limits string `json:"limits,omitempty"`
}

// Batch is the answer to a Poll, and to a KeysRequest.
type Batch struct {
	Format int `json:"format"`
	// Cursor is opaque. It is empty while the server has no list to give.
	Cursor string `json:"cursor,omitempty"`

	// Policy is sent unless the follower holds this revision.
	Policy   *policy.Policy `json:"policy,omitempty"`
	Revision Revision       `json:"revision"`
	// Fleet has the Revision.Server of the other servers on the same store.
	Fleet []string `json:"fleet,omitempty"`

	Entries  []byte           `json:"entries,omitempty"` // See PackEntries.
	Snapshot *revocation.Page `json:"snapshot,omitempty"`
	Claims   []string         `json:"claims,omitempty"`

	// Complete says that the follower now has all that the server has.
	Complete bool `json:"complete,omitempty"`
	// FreshFor counts from the moment the poll was sent, so the two clocks need not agree.
	// A server that has lost its store gives less and less, and then a negative time. Unless the
	// batch is Complete, it renews only a follower that is still fresh: writes have waited for that
	// one all along, so it lacks none that was confirmed.
	FreshFor time.Duration `json:"fresh_for,omitempty"`
	// NotRaised says that the poll's Missed must be sent again.
	NotRaised bool `json:"not_raised,omitempty"`
	// OutOfTouch says that the server has not heard from its store lately, so another may do better.
	OutOfTouch bool `json:"out_of_touch,omitempty"`
}

// KeysRequest asks the server to fetch an issuer's keys again.
type KeysRequest struct {
	Issuer string   `json:"issuer"`
	Holds  Revision `json:"holds"`
}

// entrySize is a digest and four numbers.
const entrySize = 12 + 4*8

// PackEntries writes each entry's fields in order, numbers big-endian.
func PackEntries(entries []revocation.Entry) []byte {
	var packed bytes.Buffer
	_ = binary.Write(&packed, binary.BigEndian, entries) // Entries have a fixed size.
	return packed.Bytes()
}

func unpackEntries(packed []byte) ([]revocation.Entry, error) {
	if len(packed)%entrySize != 0 {
		return nil, errors.New("the batch's entries are cut short")
	}
	entries := make([]revocation.Entry, len(packed)/entrySize)
	err := binary.Read(bytes.NewReader(packed), binary.BigEndian, entries)
	return entries, err
}

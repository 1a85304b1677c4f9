// Package record is what stores keep: a revocation with its readable details.
package record

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rescind/rescind/shared/revocation"
)

// Subject is what a record is about.
type Subject struct {
	Issuer string          `json:"issuer"`
	Kind   revocation.Kind `json:"kind"`
	Claim  string          `json:"claim,omitempty"`
	Value  string          `json:"value,omitempty"`
}

// Digest identifies the subject's record.
func (s Subject) Digest() revocation.Digest {
	return revocation.DigestOf(s.Issuer, s.Kind, s.Claim, s.Value)
}

// IsQualified reports whether Claim holds one of package revocation's qualifiers.
func (s Subject) IsQualified() bool {
	switch s.Kind {
	case revocation.Ban:
		return strings.HasPrefix(s.Claim, revocation.SourcePrefix) || strings.HasPrefix(s.Claim, revocation.By)
	case revocation.User:
		return s.Claim == revocation.Sessionless || s.Claim == revocation.Refresh
	case revocation.Session:
		return s.Claim == revocation.Logins || s.Claim == revocation.Refresh
	case revocation.Issuer:
		return s.Claim == revocation.Refresh
	}
	return false
}

// ClaimName returns the claim that the subject goes by, or "".
func (s Subject) ClaimName() string {
	if s.IsQualified() && !strings.HasPrefix(s.Claim, revocation.By) {
		return ""
	}
	return strings.TrimPrefix(strings.TrimPrefix(s.Claim, revocation.Refresh), revocation.By)
}

// Demand names the sort of record that this is, if the first release would confirm it and not enforce it.
func (s Subject) Demand() string {
	switch {
	case s.Kind == revocation.SigningKey:
		return "a revoked signing key"
	case strings.HasPrefix(strings.TrimPrefix(s.Claim, revocation.Refresh), revocation.By):
		return "a revocation by another claim"
	}
	return ""
}

// ID is the digest as users see it.
func (s Subject) ID() string {
	digest := s.Digest()
	return hex.EncodeToString(digest[:])
}

// ParseID is the inverse of Subject.ID.
func ParseID(id string) (revocation.Digest, error) {
	decoded, err := hex.DecodeString(id)
	if err != nil || len(decoded) != len(revocation.Digest{}) {
		return revocation.Digest{}, errors.New("an id is 24 hexadecimal digits")
	}
	return revocation.Digest(decoded), nil
}

// Record is all that is known of one subject. Times are in Unix milliseconds. Records are
// never changed in place. The JSON form is the stored form.
type Record struct {
	Subject
	// Revocations are those made after the last lift, newest first. An older one stays
	// only while its bound is higher, so there is usually one.
	Revocations []Revocation `json:"revocations,omitempty"`
	Lifted      int64        `json:"lifted,omitempty"`
	Expires     int64        `json:"expires"`
	// Provider is zero unless the identity provider is, or was, to be told.
	Provider ProviderCall `json:"provider,omitzero"`
}

// Revocation is one act of revoking.
type Revocation struct {
	At       int64           `json:"at"`
	Bound    int64           `json:"bound"` // See revocation.Entry.
	Reason   string          `json:"reason"`
	Actor    string          `json:"actor,omitempty"`
	Metadata json.RawMessage `json:"metadata,omitempty"`
	// Made is set if an undo has restored it, and so has given it a later At.
	Made int64 `json:"made,omitempty"`
}

// maxRevocations bounds a record that is written again and again with falling bounds.
const maxRevocations = 16

// Merge returns a record that knows all that a and b do. Either may be nil. Order and
// repetition do not matter, so replays and write-backs are harmless.
func Merge(a, b *Record) *Record {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	merged := &Record{Subject: a.Subject, Lifted: max(a.Lifted, b.Lifted), Expires: max(a.Expires, b.Expires), Provider: a.Provider.merge(b.Provider)}
	all := slices.Concat(a.Revocations, b.Revocations)
	slices.SortFunc(all, func(x, y Revocation) int {
		return cmp.Or(cmp.Compare(y.At, x.At), cmp.Compare(y.Bound, x.Bound),
			cmp.Compare(x.Reason, y.Reason), cmp.Compare(x.Actor, y.Actor), bytes.Compare(x.Metadata, y.Metadata), cmp.Compare(y.Made, x.Made))
	})
	var highest int64
	for _, r := range all {
		if r.At > merged.Lifted && r.Bound > highest {
			highest = r.Bound
			merged.Revocations = append(merged.Revocations, r)
		}
	}
	if n := len(merged.Revocations); n > maxRevocations {
		// The newest, and those with the highest bounds.
		merged.Revocations = slices.Delete(merged.Revocations, 1, 1+n-maxRevocations)
	}
	return merged
}

// Revoke returns old, which may be nil, with one more revocation. It counts as later than
// the last lift even if this server's clock is behind.
func Revoke(old *Record, subject Subject, r Revocation, expires int64) *Record {
	if old != nil {
		r.At = max(r.At, old.Lifted+1)
	}
	return Merge(old, &Record{Subject: subject, Revocations: []Revocation{r}, Expires: expires})
}

// Prolong returns the record with a later expiry, or nil if it lasts that long already.
func (r *Record) Prolong(expires int64) *Record {
	if expires <= r.Expires {
		return nil
	}
	return Merge(r, &Record{Expires: expires})
}

// Lift returns the record without its revocations. It stays as long as they would have,
// so that a copy of them cannot bring them back.
func (r *Record) Lift(now int64) *Record {
	return Merge(r, &Record{Subject: r.Subject, Lifted: max(now, r.Entry().Revoked)})
}

// InForce returns the revocation that decides, or nil if the record is nil, lifted or over.
func (r *Record) InForce(now int64) *Revocation {
	if r == nil || len(r.Revocations) == 0 || r.Expires < now {
		return nil
	}
	deciding := &r.Revocations[len(r.Revocations)-1]
	if r.Kind == revocation.Ban && deciding.Bound <= now {
		return nil
	}
	return deciding
}

// Entry returns what gateways need of the record.
func (r *Record) Entry() revocation.Entry {
	entry := revocation.Entry{Digest: r.Digest(), Expires: r.Expires, Lifted: r.Lifted}
	if n := len(r.Revocations); n > 0 {
		entry.Revoked, entry.Bound = r.Revocations[0].At, r.Revocations[n-1].Bound
	}
	return entry
}

// Encode returns the stored form. Equal records have equal encodings.
func (r *Record) Encode() []byte {
	data, err := json.Marshal(r)
	if err != nil {
		panic(err) // Metadata is checked before it gets here.
	}
	return data
}

// Decode reads the stored form.
func Decode(data []byte) (*Record, error) {
	r := new(Record)
	if err := json.Unmarshal(data, r); err != nil {
		return nil, fmt.Errorf("decoding a record: %w", err)
	}
	if r.Issuer == "" || r.Kind == "" {
		return nil, errors.New("decoding a record: it has no issuer or no kind")
	}
	return r, nil
}

// Entries returns what a checker needs of some records: their entries, and the claims that they name.
func Entries(records []*Record) (entries []revocation.Entry, claims []string) {
	entries = make([]revocation.Entry, len(records))
	for i, r := range records {
		if entries[i] = r.Entry(); r.Claim != "" {
			claims = append(claims, r.Claim)
		}
	}
	return entries, claims
}

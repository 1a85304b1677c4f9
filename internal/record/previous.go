package record

import (
	"encoding/json"
	"time"
)

// A later cut-off replaces an earlier one in its record. To spare a token from the later, a server must
// know that there was no other just before. So a cut-off that may spare one notes that in its metadata.

const (
	previousField = "previous_cut_off"
	// RecallTime is how far back such a note reaches.
	RecallTime = 10 * time.Minute
)

// Replacing returns the revocation with a note of the latest one in the record, if that is recent. The record may be nil.
func (r Revocation) Replacing(old *Record) Revocation {
	if old == nil || len(old.Revocations) == 0 || old.Revocations[0].At < r.At-RecallTime.Milliseconds() {
		return r
	}
	fields := map[string]any{}
	_ = json.Unmarshal(r.Metadata, &fields) // There may be none.
	fields[previousField] = time.UnixMilli(old.Revocations[0].At).UTC()
	r.Metadata, _ = json.Marshal(fields) // It is plain data.
	return r
}

// Previous returns the time that Replacing has noted, or 0.
func (r Revocation) Previous() int64 {
	var fields struct {
		At time.Time `json:"previous_cut_off"`
	}
	if json.Unmarshal(r.Metadata, &fields) != nil || fields.At.IsZero() {
		return 0
	}
	return fields.At.UnixMilli()
}

// Renewed returns the record with its cut-off made once more, which ends every token that was kept from it.
// It rejects nothing else that it did not before.
func (r *Record) Renewed(now int64) *Record {
	again := r.Revocations[len(r.Revocations)-1]
	again.At, again.Made = max(now, r.Revocations[0].At+1), 0
	return Revoke(r, r.Subject, again.Replacing(r), r.Expires)
}

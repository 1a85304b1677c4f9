package record

import "cmp"

// ProviderCall is the state of the call that tells the identity provider of a record. It is kept in the record,
// so it is stored in the same step as the revocation, reaches every server, and is written back
// if the store loses it. Times are in Unix milliseconds.
type ProviderCall struct {
	// Asked is when a call was last asked for.
	Asked int64 `json:"asked"`
	// Settled is the Asked of the last call that was made or given up, and At is when.
	Settled int64 `json:"settled,omitempty"`
	At      int64 `json:"at,omitempty"`
	// Failure says why that call was given up.
	Failure string `json:"failure,omitempty"`
}

// The states of a call.
const (
	Pending = "pending"
	Ended   = "ended"
	Failed  = "failed"
)

// ProviderState is "" if there is nothing to tell, as after a lift.
func (r *Record) ProviderState() string {
	switch {
	case r == nil || r.Provider.Asked <= r.Lifted || len(r.Revocations) == 0:
		return ""
	case r.Provider.Asked > r.Provider.Settled:
		return Pending
	case r.Provider.Failure != "":
		return Failed
	}
	return Ended
}

func (t ProviderCall) merge(other ProviderCall) ProviderCall {
	asked := max(t.Asked, other.Asked)
	// Of two outcomes of one call, a success stands.
	if cmp.Or(cmp.Compare(t.Settled, other.Settled), cmp.Compare(other.Failure, t.Failure), cmp.Compare(t.At, other.At)) < 0 {
		t = other
	}
	t.Asked = asked
	return t
}

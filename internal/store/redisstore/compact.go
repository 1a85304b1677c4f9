package redisstore

import (
	"encoding/binary"
	"encoding/json"

	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/revocation"
)

// A codec keeps a record in about a quarter of its stored size. Its form lives only in memory.
// The words that records share are numbered once, and times count back from the expiry.
type codec struct {
	shapes  []shape
	numbers map[shape]uint64
}

// A shape is what many records have in common.
type shape struct {
	issuer, claim, reason, actor string
	kind                         revocation.Kind
	// forGood and upToThen say what the bound is, if either is so.
	forGood, upToThen bool
	metadata, told    bool
}

// compact takes a record with its encoding. One that the short form would change in any way, as
// it does the few with several revocations or a lift, is kept as that encoding, after a zero.
func (c *codec) compact(r *record.Record, encoded string) []byte {
	if len(r.Revocations) == 1 {
		if short := c.pack(r); string(c.expand(short, r.Expires).Encode()) == encoded {
			return short
		}
	}
	return append([]byte{0}, encoded...)
}

func (c *codec) pack(r *record.Record) []byte {
	v := r.Revocations[0]
	s := shape{
		issuer: r.Issuer, kind: r.Kind, claim: r.Claim, reason: v.Reason, actor: v.Actor,
		forGood: v.Bound == revocation.Forever, upToThen: v.Bound == v.At, metadata: len(v.Metadata) > 0, told: r.Provider.Asked != 0,
	}
	if c.numbers[s] == 0 {
		c.shapes = append(c.shapes, s)
		c.numbers[s] = uint64(len(c.shapes))
	}
	short := binary.AppendVarint(binary.AppendUvarint(nil, c.numbers[s]), r.Expires-v.At)
	if !s.forGood && !s.upToThen {
		short = binary.AppendVarint(short, v.Bound)
	}
	if s.told {
		for _, at := range []int64{r.Provider.Asked, r.Provider.Settled, r.Provider.At} {
			short = binary.AppendVarint(short, at-v.At)
		}
	}
	if s.metadata {
		short = append(binary.AppendVarint(short, int64(len(v.Metadata))), v.Metadata...)
	}
	return append(short, r.Value...)
}

func (c *codec) expand(short []byte, expires int64) *record.Record {
	number, width := binary.Uvarint(short)
	s, rest := c.shapes[number-1], short[width:]
	next := func() int64 {
		n, width := binary.Varint(rest)
		rest = rest[width:]
		return n
	}
	v := record.Revocation{At: expires - next(), Bound: revocation.Forever, Reason: s.reason, Actor: s.actor}
	if s.upToThen {
		v.Bound = v.At
	} else if !s.forGood {
		v.Bound = next()
	}
	r := &record.Record{Subject: record.Subject{Issuer: s.issuer, Kind: s.kind, Claim: s.claim}, Expires: expires}
	if s.told {
		r.Provider = record.ProviderCall{Asked: v.At + next(), Settled: v.At + next(), At: v.At + next()}
	}
	if s.metadata {
		length := next()
		v.Metadata, rest = append(json.RawMessage(nil), rest[:length]...), rest[length:]
	}
	r.Value, r.Revocations = string(rest), []record.Revocation{v}
	return r
}

func (c *codec) record(compact []byte, expires int64) (*record.Record, error) {
	if compact[0] == 0 {
		return record.Decode(compact[1:])
	}
	return c.expand(compact, expires), nil
}

func (c *codec) encoding(compact []byte, expires int64) string {
	if compact[0] == 0 {
		return string(compact[1:])
	}
	return string(c.expand(compact, expires).Encode())
}

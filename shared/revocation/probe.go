package revocation

import "crypto/sha256"

// Probe asks whether one record rejects a token: it does if its bound is above the mark.
// That one comparison serves every kind.
type Probe struct {
	Kind   Kind
	Digest Digest
	// Mark is the token's version for a floor, and otherwise the millisecond before it was
	// issued, or before its login. It is 0 where the token does not say. For a ban, the
	// present time takes its place.
	Mark int64
}

// fails reports whether a record with this bound rejects the token.
func fails(p Probe, bound, now int64) bool {
	return bound > p.Mark && (p.Kind != Ban || bound > now)
}

// Question is a Probe before its subject has been digested. Claim is as for DigestOf.
type Question struct {
	Kind         Kind
	Claim, Value string
	Mark         int64
}

// Probes leaves out the questions that lack a value. It spells DigestOf out again, since Yaegi pays
// far more for a call than for a turn of a loop. A test holds the two together.
func Probes(issuer string, questions []Question) []Probe {
	probes := make([]Probe, 0, len(questions))
	for _, q := range questions {
		if kind, value := q.Kind, q.Value; value != "" || kind == Issuer {
			sum := sha256.Sum256([]byte(issuer + "\x00" + string(kind) + "\x00" + q.Claim + "\x00" + value))
			probes = append(probes, Probe{Kind: kind, Digest: Digest(sum[:12]), Mark: q.Mark})
		}
	}
	return probes
}

// Buckets is BucketOf for each probe, spelt out for the same reason.
func Buckets(probes []Probe) []int {
	buckets := make([]int, len(probes))
	for i := range buckets {
		digest := probes[i].Digest
		buckets[i] = int(digest[0])<<8 | int(digest[1])
	}
	return buckets
}

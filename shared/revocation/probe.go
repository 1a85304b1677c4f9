package revocation

import "crypto/sha256"

// Probe asks whether one record rejects a token: it does if its bound is above the mark.
// That one comparison serves every kind.
type Probe struct {
	Kind   Kind
	Digest Digest
	// Bucket is the digest's, worked out in advance. It may be left 0.
	Bucket uint16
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

// Probes leaves out the questions that lack a value. It spells DigestOf and BucketOf out again, since
// Yaegi pays far more for a call than for a turn of a loop. A test holds them together.
func Probes(issuer string, questions []Question) []Probe {
	probes := make([]Probe, 0, len(questions))
	for _, q := range questions {
		if q.Value != "" || q.Kind == Issuer {
			sum := sha256.Sum256([]byte(issuer + "\x00" + string(q.Kind) + "\x00" + q.Claim + "\x00" + q.Value))
			probes = append(probes, Probe{Kind: q.Kind, Digest: Digest(sum[:12]), Bucket: uint16(sum[0])<<8 | uint16(sum[1]), Mark: q.Mark})
		}
	}
	return probes
}

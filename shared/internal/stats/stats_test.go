package stats

import (
	"fmt"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/revocation"
)

func TestASampleIsBoundedInEachPeriodAndInAll(t *testing.T) {
	s := NewSample(3, 2, time.Second)
	for _, now := range []int64{0, 1, 2, 1000, 1001, 2000} {
		s.Offer(now, now)
	}
	if got := fmt.Sprint(s.Take(), s.Take()); got != "[0 1 1000] []" {
		t.Error(got)
	}
}

func TestHitsCountATokenOnceAndAreBounded(t *testing.T) {
	h := NewHits()
	for i := 0; i < maxRecords+10; i++ {
		h.Add(revocation.Entry{}, uint32(i/2))
		h.Add(revocation.Entry{Digest: revocation.DigestOf("", "", "", fmt.Sprint(i))}, 0)
	}
	hits := h.Take()
	// Past the marks that are kept, a token that is added twice counts twice.
	if hit := hits[revocation.Digest{}]; len(hits) != maxRecords || len(hit.Fingerprints) != maxFingerprints || hit.Count != maxRecords+10-maxFingerprints {
		t.Errorf("%d records, and the first has %+v", len(hits), *hit)
	}
}

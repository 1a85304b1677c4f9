package revocation

import (
	"fmt"
	"testing"
)

func TestProbesAndBucketsAgreeWithTheirFormulas(t *testing.T) {
	probes := Probes("shop", []Question{{Kind: User}, {Kind: Claim, Claim: "tenant", Value: "acme", Mark: 7}, {Kind: Issuer}})
	want := []Probe{{Kind: Claim, Digest: DigestOf("shop", Claim, "tenant", "acme"), Mark: 7}, {Kind: Issuer, Digest: DigestOf("shop", Issuer, "", "")}}
	if fmt.Sprint(probes, Buckets(probes)) != fmt.Sprint(want, []int{BucketOf(want[0].Digest), BucketOf(want[1].Digest)}) {
		t.Errorf("got %v in %v", probes, Buckets(probes))
	}
}

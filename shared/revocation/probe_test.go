package revocation

import (
	"fmt"
	"testing"
)

func TestProbesAgreeWithTheFormulas(t *testing.T) {
	probes := Probes("shop", []Question{{Kind: User}, {Kind: Claim, Claim: "tenant", Value: "acme", Mark: 7}, {Kind: Issuer}})
	want := []Probe{{Kind: Claim, Digest: DigestOf("shop", Claim, "tenant", "acme"), Mark: 7}, {Kind: Issuer, Digest: DigestOf("shop", Issuer, "", "")}}
	for i := range want {
		want[i].Bucket = uint16(BucketOf(want[i].Digest))
	}
	if fmt.Sprint(probes) != fmt.Sprint(want) {
		t.Errorf("got %v, want %v", probes, want)
	}
}

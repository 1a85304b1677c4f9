package benchmarks

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/internal/store/boltstore"
	"github.com/rescind/rescind/shared/revocation"
)

// The workload of every comparison.
const (
	liveTokens   = 10_000
	manyTokens   = 200_000
	listLength   = 1_000_000
	revokeEvery  = 10 * time.Millisecond
	revokedToken = 7
)

var withPublicKey = []string{`secret: "${SHOP_SECRET}"`, "public_key_file: public.pem"}

var signed []string

// rsaTokens returns the first so many of one series. Signing them takes a while.
func rsaTokens(count int) []string {
	more := make([]string, max(count-len(signed), 0))
	lab.InParallel(len(more), 2, func(i int) {
		more[i] = lab.TokenSpec{Alg: "RS256", Claims: claims{"exp": time.Now().Add(24 * time.Hour).Unix(), "email": "someone@example.com"}}.Sign()
	})
	signed = append(signed, more...)
	return signed[:count]
}

// listedID is that of a token which the list revokes.
func listedID(i int) string {
	return fmt.Sprintf("%036d", i)
}

func listedToken() string {
	return lab.TokenSpec{Alg: "RS256", Claims: claims{"jti": listedID(revokedToken)}}.Sign()
}

func listedRecord(i int) *record.Record {
	now := time.Now().UnixMilli()
	return &record.Record{
		Subject:     record.Subject{Issuer: "shop", Kind: revocation.Token, Value: listedID(i)},
		Revocations: []record.Revocation{{At: now, Bound: revocation.Forever, Reason: "logout"}}, Expires: now/3600_000*3600_000 + 48*3600_000,
	}
}

// inDigestOrder returns the numbers of so many records, as a snapshot would give them.
func inDigestOrder(count int) []int {
	digests, order := make([]revocation.Digest, count), make([]int, count)
	for i := range order {
		digests[i], order[i] = revocation.DigestOf("shop", revocation.Token, "", listedID(i)), i
	}
	slices.SortFunc(order, func(a, b int) int { return bytes.Compare(digests[a][:], digests[b][:]) })
	return order
}

// fill writes a list straight into a server's embedded store, which is far quicker than an import.
func fill(s *rig.Server, count int) {
	db := lab.Must(boltstore.Open(s.Path("data"), slog.Default()))
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { lab.Check(s.T, db.Run(ctx, deaf{})) })
	for batch := range slices.Chunk(inDigestOrder(count), 20_000) {
		edits := make([]store.Edit, len(batch))
		for i, n := range batch {
			edits[i] = store.Merging(listedRecord(n))
		}
		lab.Must(db.Update(ctx, edits...))
	}
	stop()
	running.Wait()
	lab.Check(s.T, db.Close())
}

type deaf struct{}

func (deaf) Apply([]*record.Record) {}

func (deaf) Advance(store.Progress) {}

func (deaf) Report() store.Report { return store.Report{Server: store.Gateway{ID: "filler"}} }

func (deaf) ReportChanged() <-chan struct{} { return nil }

// startLoaded runs a server with the whole list.
func startLoaded(b *testing.B) *rig.Server {
	s := rig.NewServer(b, "config/examples/rescind.yaml", withPublicKey...)
	fill(s, listLength)
	s.Start()
	return s
}

// keepRevoking calls revoke a hundred times a second, until the benchmark ends.
func keepRevoking(b *testing.B, revoke func() error) {
	var running sync.WaitGroup
	b.Cleanup(running.Wait)
	running.Go(func() {
		ticks, start, sent := time.NewTicker(revokeEvery), time.Now(), 0
		defer ticks.Stop()
		for ; b.Context().Err() == nil; sent++ {
			if time.Since(start) < time.Duration(sent)*revokeEvery {
				<-ticks.C
			}
			running.Go(func() {
				if err := revoke(); err != nil && b.Context().Err() == nil {
					b.Error(err)
				}
			})
		}
	})
}

func revokeUnconfirmed(s *rig.Server) error {
	return s.Call(http.MethodPost, "/v1/revocations?wait=false", service.Request{Kind: "token", Value: service.Text(lab.Unique())}, new(any))
}

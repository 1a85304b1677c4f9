package fleet_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store/boltstore"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

var impatient = []string{"routes:", "confirm_timeout: 50ms\nroutes:"}

// A follower polls by hand, so that a test chooses what it has acknowledged.
type follower struct {
	feed.Poll
}

func newFollower(name string) *follower {
	return &follower{feed.Poll{Format: feed.Format, Gateway: name, Name: name, Type: "traefik"}}
}

// poll acknowledges the last batch. It is never held, since it claims no policy.
func (f *follower) poll(s *local.Server) (batch feed.Batch) {
	s.T.Helper()
	lab.Check(s.T, s.Call("POST", feed.PollPath, f.Poll, &batch))
	f.Cursor = batch.Cursor
	return batch
}

func write(s *local.Server) service.Receipt {
	return lab.Must(s.TryRevoke(operator.ByToken(lab.Mint(nil))))
}

func TestAWriteIsConfirmedByTheNextPollAndNotByTheOneThatBringsIt(t *testing.T) {
	t.Parallel()
	s, edge := local.Start(t, impatient...), newFollower("edge")
	edge.poll(s)
	receipt := write(s)
	if receipt.Confirmed || receipt.Gateways.Total != 2 || !slices.Equal(receipt.Gateways.Pending, []string{"edge"}) {
		t.Fatalf("got %+v", receipt)
	}
	for _, want := range []bool{false, true} {
		edge.poll(s)
		var reply struct{ Confirmed bool }
		if lab.Check(t, s.Call("GET", "/v1/gateways?position="+receipt.Position, nil, &reply)); reply.Confirmed != want {
			t.Errorf("confirmed is %t, want %t", reply.Confirmed, want)
		}
	}
}

func TestAGatewayThatHasGoneIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	s, edge := local.Start(t), newFollower("edge")
	edge.poll(s)
	edge.Gone = true
	edge.poll(s)
	if receipt := write(s); !receipt.Confirmed || receipt.Gateways.Total != 1 {
		t.Errorf("got %+v", receipt)
	}
}

func TestOnlyAGatewayThatCanAdmitIsWaitedForAndItIsRenewedWhileItLoads(t *testing.T) {
	t.Parallel()
	s, list := local.Start(t, impatient...), service.ImportBatch{}
	for range 6 { // A page and a bit.
		list.Entries = nil
		for range 1000 {
			list.Entries = append(list.Entries, service.ImportEntry{Row: &service.Request{Kind: "token", Value: service.Text(lab.Unique())}})
		}
		lab.Check(t, s.Call("POST", "/v1/import", list, new(any)))
	}
	cold, serving := newFollower("cold"), newFollower("serving")
	if batch := cold.poll(s); batch.Complete || batch.FreshFor != 0 || !write(s).Confirmed {
		t.Errorf("a gateway that is loading is renewed for %v, or holds a write up", batch.FreshFor)
	}
	serving.Fresh = true
	if batch := serving.poll(s); batch.Complete || batch.FreshFor < 50*time.Second {
		t.Errorf("one that is serving is renewed for %v", batch.FreshFor)
	}
	if batch, receipt := cold.poll(s), write(s); !batch.Complete || !slices.Equal(receipt.Gateways.Pending, []string{"cold", "serving"}) {
		t.Errorf("got %+v", receipt)
	}
}

func TestAFollowerGoesOnFromItsPlaceAfterARestart(t *testing.T) {
	t.Parallel()
	s, edge := local.Start(t, impatient...), newFollower("edge")
	edge.Pages = true
	write(s)
	edge.Holds = edge.poll(s).Revision
	s.Stop()
	s = local.StartIn(t, s.Dir, impatient...)
	write(s)
	if batch := edge.poll(s); !batch.Complete || batch.Snapshot != nil || batch.Policy != nil || len(batch.Entries) != len(feed.PackEntries(make([]revocation.Entry, 1))) {
		t.Errorf("got %+v", batch)
	}
}

func TestASettingAndAGatewayThatWouldMisreadItNeverMeet(t *testing.T) {
	t.Parallel()
	s, old, current := local.Start(t), newFollower("old"), newFollower("current")
	current.Level = policy.Level
	old.poll(s)
	current.poll(s)
	byLogin := lab.OnIssuer("cut_off: logins")
	if refusal := fmt.Sprint(s.Reload(byLogin...).Problems); !strings.Contains(refusal, "cut_off: logins") || !strings.Contains(refusal, `running as "old";`) {
		t.Errorf("got %q", refusal)
	}
	// Gateways have no part in this one.
	if refusal := s.Reload(lab.OnIssuer(`provider: {user: {url: "http://127.0.0.1:1/{user}"}}`)...).Problems; refusal != nil {
		t.Error(refusal)
	}

	old.Gone = true
	old.poll(s)
	if refusal := s.Reload(byLogin...).Problems; refusal != nil {
		t.Error(refusal)
	}
	current.poll(s)
	if err := s.Call("POST", feed.PollPath, newFollower("late").Poll, new(any)); err == nil || !strings.Contains(err.Error(), "cut_off: logins") {
		t.Errorf("got %v", err)
	}
}

func TestAStoreRestoredFromABackupTakesNoOldAcknowledgement(t *testing.T) {
	t.Parallel()
	s, edge := local.Start(t), newFollower("edge")
	s.Stop()
	file := filepath.Join(s.Dir, "data", boltstore.FileName)
	backup := lab.Must(os.ReadFile(file))
	s = local.StartIn(t, s.Dir)
	for range 3 {
		s.Revoke(operator.ByToken(lab.Mint(nil)))
	}
	edge.poll(s)

	s.Stop()
	lab.Check(t, os.WriteFile(file, backup, 0o600))
	s = local.StartIn(t, s.Dir, impatient...)
	edge.poll(s)
	if receipt := write(s); receipt.Confirmed {
		t.Errorf("got %+v", receipt)
	}
}

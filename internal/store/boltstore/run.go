package boltstore

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

const (
	// reportEvery is how often the gateways' leases are saved. After a crash they may
	// have run for that much longer than the file says.
	reportEvery = 2 * time.Second
	tidyEvery   = 10 * time.Minute
	sweepBatch  = 2000
)

// A run is the state of one call of Run.
type run struct {
	*Store
	follower store.Follower
	position store.Position
	mark     string
	// earlier holds the reports of earlier runs. Their gateways may still be serving, so
	// a write must wait for them although they have not reconnected yet.
	earlier  []store.Report
	reported time.Time
	tidied   time.Time
}

// Run implements store.Store.
func (s *Store) Run(ctx context.Context, follower store.Follower) error {
	r := &run{Store: s, follower: follower, mark: rand.Text(), tidied: time.Now()}
	if err := r.load(ctx); err != nil || ctx.Err() != nil {
		return err
	}
	heartbeat := time.NewTicker(store.Heartbeat)
	defer heartbeat.Stop()
	r.advance()
	for {
		var err error
		select {
		case <-ctx.Done():
			return nil
		case job := <-s.Queue:
			group := s.Gather(job)
			err = r.commit(group)
			r.advance()
			group.Finish(r.position, err)
		case now := <-heartbeat.C:
			err = r.maintain(now)
			r.advance()
		}
		if errors.Is(err, errDamaged) {
			return err
		}
	}
}

func (r *run) load(ctx context.Context) error {
	err := r.view(func(tx *bolt.Tx) error {
		r.position = store.Position{Epoch: r.epoch, Seq: tx.Bucket(recordsBucket).Sequence(), Mark: cmp.Or(string(tx.Bucket(metaBucket).Get(markKey)), r.epoch)}
		if err := r.verify(tx); err != nil {
			return err
		}
		return tx.Bucket(reportsBucket).ForEach(func(_, value []byte) error {
			var report store.Report
			if err := json.Unmarshal(value, &report); err != nil {
				return r.damaged(err.Error())
			}
			r.earlier = append(r.earlier, afterRestart(report))
			return nil
		})
	})
	if err != nil {
		return err
	}
	for after := (*revocation.Digest)(nil); ctx.Err() == nil; {
		page, err := r.Scan(ctx, after, sweepBatch)
		if err != nil || len(page) == 0 {
			return err
		}
		r.follower.Apply(page)
		after = new(page[len(page)-1].Digest())
	}
	return nil
}

func afterRestart(report store.Report) store.Report {
	for i := range report.Followers {
		if g := &report.Followers[i]; !g.Leaving && !report.Server.Leaving {
			g.Lease = g.Lease.Add(reportEvery + store.Heartbeat)
		}
	}
	report.Server.Lease = time.Time{} // This run has the lock, so that one is over.
	return report
}

func (r *run) advance() {
	r.follower.Advance(store.Progress{Position: r.position, AsOf: time.Now(), Peers: r.earlier, Settled: true})
}

// commit writes a group's changes, and the report with them.
func (r *run) commit(group store.Group) error {
	var changed []*record.Record
	var seq uint64
	err := r.update(func(tx *bolt.Tx) error {
		changes, err := group.Plan(func(id revocation.Digest) (*record.Record, error) { return get(tx, id) })
		if err != nil {
			return r.damaged(err.Error())
		}
		for _, change := range changes {
			if change.New == change.Old {
				continue
			}
			changed = append(changed, change.New)
			if err := write(tx, change); err != nil {
				return err
			}
		}
		if err := appendNotes(tx, group.Notes()); err != nil {
			return err
		}
		records := tx.Bucket(recordsBucket)
		seq = records.Sequence() + uint64(len(changed))
		if err := records.SetSequence(seq); err != nil {
			return err
		}
		if len(changed) > 0 && r.position.Mark != r.mark {
			if err := tx.Bucket(metaBucket).Put(markKey, []byte(r.mark)); err != nil {
				return err
			}
		}
		return r.saveReport(tx)
	})
	if err := r.note(err); err != nil {
		return err
	}
	if len(changed) > 0 {
		r.position.Seq, r.position.Mark = seq, r.mark
	}
	r.follower.Apply(changed)
	return nil
}

func (r *run) saveReport(tx *bolt.Tx) error {
	report := r.follower.Report()
	r.reported = report.At
	reports := tx.Bucket(reportsBucket)
	err := deleteWhere(reports, func(value []byte) bool {
		var old store.Report
		if json.Unmarshal(value, &old) != nil {
			return true
		}
		old = afterRestart(old)
		return old.Lapsed(report.At)
	})
	if err != nil {
		return err
	}
	value, err := json.Marshal(report)
	if err != nil {
		return err
	}
	return reports.Put([]byte(report.Server.ID), value)
}

// maintain drops what has expired and renews the report. An idle server without followers
// hardly touches the disk.
func (r *run) maintain(now time.Time) error {
	var removals []*store.Change
	err := r.view(func(tx *bolt.Tx) (err error) {
		removals, err = expiredRecords(tx, now, sweepBatch)
		return err
	})
	if err != nil {
		return r.note(err)
	}
	if now.Sub(r.tidied) > tidyEvery {
		r.tidied = now
		return r.note(r.dropExpiredValues(now))
	}
	if len(removals) == 0 && (now.Sub(r.reported) < reportEvery || len(r.follower.Report().Followers) == 0) {
		return nil
	}
	return r.note(r.update(func(tx *bolt.Tx) error {
		for _, removal := range removals {
			if err := write(tx, removal); err != nil {
				return err
			}
		}
		return r.saveReport(tx)
	}))
}

// note logs the first of a series of failed writes, and names the file in the error.
func (r *run) note(err error) error {
	if err == nil {
		r.fault.Store(nil)
	} else if !errors.Is(err, errDamaged) {
		err = fmt.Errorf("writing %s: %w", r.path, err)
		if r.fault.Swap(&store.Fault{Cause: store.CannotSave, Detail: err.Error()}) == nil {
			r.log.Error("the store cannot be written; checks go on from memory", "error", err)
		}
	}
	return err
}

// Fault implements store.Store.
func (s *Store) Fault() *store.Fault {
	return s.fault.Load()
}

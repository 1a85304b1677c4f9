package boltstore

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

// Get implements store.Store.
func (s *Store) Get(_ context.Context, id revocation.Digest) (r *record.Record, err error) {
	err = s.view(func(tx *bolt.Tx) error {
		r, err = get(tx, id)
		return err
	})
	return r, err
}

// Scan implements store.Store.
func (s *Store) Scan(_ context.Context, after *revocation.Digest, limit int) ([]*record.Record, error) {
	var page []*record.Record
	err := s.view(func(tx *bolt.Tx) error {
		cursor := tx.Bucket(recordsBucket).Cursor()
		key, value := cursor.First()
		if after != nil {
			if key, value = cursor.Seek(after[:]); bytes.Equal(key, after[:]) {
				key, value = cursor.Next()
			}
		}
		for ; key != nil && len(page) < limit; key, value = cursor.Next() {
			r, err := record.Decode(value)
			if err != nil {
				return s.damaged(err.Error())
			}
			page = append(page, r)
		}
		return nil
	})
	return page, err
}

// Changes implements store.Store. The file keeps no history. Nothing is written while its one server
// is down, so a follower misses at most what a crash cut off.
func (s *Store) Changes(context.Context, store.Position, store.Position, int) ([]*record.Record, store.Position, error) {
	return nil, store.Position{}, store.ErrNoHistory
}

// verify holds the records to their checksum.
func (s *Store) verify(tx *bolt.Tx) error {
	var sum uint64
	var previous []byte
	cursor := tx.Bucket(recordsBucket).Cursor()
	for key, value := cursor.First(); key != nil; key, value = cursor.Next() {
		if bytes.Compare(key, previous) <= 0 {
			return s.damaged("the records are out of order")
		}
		previous = key
		sum += checksum(key, value)
	}
	if sum != storedSum(tx) {
		return s.damaged("the records fail their checksum")
	}
	return nil
}

func get(tx *bolt.Tx, id revocation.Digest) (*record.Record, error) {
	value := tx.Bucket(recordsBucket).Get(id[:])
	if value == nil {
		return nil, nil
	}
	return record.Decode(value)
}

// write makes a change, keeping the expiry index and the checksum in step.
func write(tx *bolt.Tx, change *store.Change) error {
	records, expiry, id := tx.Bucket(recordsBucket), tx.Bucket(expiryBucket), change.ID[:]
	sum := storedSum(tx)
	var errs []error
	if change.Old != nil {
		sum -= checksum(id, records.Get(id))
		errs = append(errs, records.Delete(id), expiry.Delete(timeKey(change.Old.Expires, id)))
	}
	if change.New != nil {
		value := change.New.Encode()
		sum += checksum(id, value)
		errs = append(errs, records.Put(id, value))
		if change.New.Expires != revocation.Forever {
			errs = append(errs, expiry.Put(timeKey(change.New.Expires, id), nil))
		}
	}
	errs = append(errs, tx.Bucket(metaBucket).Put(sumKey, binary.BigEndian.AppendUint64(nil, sum)))
	return errors.Join(errs...)
}

// expiredRecords returns the removal of up to limit expired records.
func expiredRecords(tx *bolt.Tx, now time.Time, limit int) ([]*store.Change, error) {
	var removals []*store.Change
	cursor := tx.Bucket(expiryBucket).Cursor()
	for key, _ := cursor.First(); key != nil && len(removals) < limit && store.Expired(timeOf(key), now); key, _ = cursor.Next() {
		id := revocation.Digest(key[8:])
		old, err := get(tx, id)
		if err != nil {
			return nil, err
		}
		// The index has no checksum, so the record has the last word.
		if old != nil && store.Expired(old.Expires, now) {
			removals = append(removals, &store.Change{ID: id, Old: old})
		}
	}
	return removals, nil
}

func checksum(key, value []byte) uint64 {
	return uint64(crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, value))
}

func storedSum(tx *bolt.Tx) uint64 {
	return binary.BigEndian.Uint64(tx.Bucket(metaBucket).Get(sumKey))
}

// timeKey returns bytes that sort by a time in Unix milliseconds.
func timeKey(millis int64, rest []byte) []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(max(millis, 0))), rest...)
}

func timeOf(key []byte) int64 {
	return int64(binary.BigEndian.Uint64(key)) //nolint:gosec // timeKey wrote an int64.
}

// Package boltstore is the embedded store: one bbolt file, for one server.
package boltstore

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/rescind/rescind/internal/store"
)

// FileName is the store's file in the data folder.
const FileName = "rescind.db"

// format is the version of this layout.
const format = "1"

var (
	recordsBucket = []byte("records") // digest → record
	expiryBucket  = []byte("expiry")  // expiry, digest → nothing
	reportsBucket = []byte("reports") // server id → report
	valuesBucket  = []byte("values")  // name → expiry, value
	journalBucket = []byte("journal") // time, count → note
	rowsBucket    = []byte("rows")    // key → due, row. Its sequence counts them.
	dueBucket     = []byte("due")     // due, key → nothing
	metaBucket    = []byte("meta")    // The keys below.

	formatKey = []byte("format")
	epochKey  = []byte("epoch")
	// markKey holds the mark of the position: a new one for each run that writes.
	markKey = []byte("mark")
	// sumKey holds the sum of all records' checksums. bbolt does not check its pages, and a
	// record that damage has changed or hidden would revive a token.
	sumKey = []byte("sum")
)

var errDamaged = errors.New("is damaged")

// Store implements store.Store.
type Store struct {
	store.Queue
	db    *bolt.DB
	path  string
	epoch string
	log   *slog.Logger
	fault atomic.Pointer[store.Fault]
}

// Open opens the store in a folder, making both if need be. A file that is locked, damaged
// or of a later format is an error, and is left as it is.
func Open(dir string, log *slog.Logger) (*Store, error) {
	s := &Store{Queue: make(store.Queue), path: filepath.Join(dir, FileName), log: log}
	info, err := os.Stat(s.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if err := create(s.path); err != nil {
			return nil, fmt.Errorf("creating the store %s: %w", s.path, err)
		}
	case err != nil:
		return nil, fmt.Errorf("opening the store: %w", err)
	case info.Size() == 0:
		// bbolt would start an empty list here.
		return nil, s.damaged("the file is empty")
	}

	if err := s.guard(s.open); err != nil {
		if s.db != nil {
			_ = s.db.Close()
		}
		return nil, err
	}
	return s, nil
}

// create builds the file aside, so that a crash cannot leave one that is half made.
func create(path string) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	temporary := path + "." + rand.Text()
	defer os.Remove(temporary)
	db, err := bolt.Open(temporary, 0o600, nil)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		for _, name := range [][]byte{recordsBucket, expiryBucket, reportsBucket, valuesBucket, journalBucket, rowsBucket, dueBucket, metaBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		meta := tx.Bucket(metaBucket)
		return errors.Join(meta.Put(formatKey, []byte(format)), meta.Put(epochKey, []byte(rand.Text())), meta.Put(sumKey, make([]byte, 8)))
	})
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	// Unlike a rename, a link cannot replace the file of a server that was quicker.
	if err := os.Link(temporary, path); errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		if err := os.Rename(temporary, path); err != nil { // Some file systems have no links.
			return err
		}
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func (s *Store) open() error {
	var err error
	s.db, err = bolt.Open(s.path, 0o600, &bolt.Options{Timeout: time.Second, FreelistType: bolt.FreelistMapType})
	var pathErr *fs.PathError
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("the store %s is locked by another process; stop that server, or give this one its own store.path", s.path)
	case errors.As(err, &pathErr) && pathErr.Op == "open":
		return fmt.Errorf("opening the store: %w", err)
	case err != nil:
		return s.damaged(err.Error())
	}
	if err := s.checkHeaders(); err != nil {
		return err
	}
	return s.db.View(func(tx *bolt.Tx) error {
		meta := tx.Bucket(metaBucket)
		if meta == nil {
			return s.damaged("it is not a Rescind store")
		}
		if found := string(meta.Get(formatKey)); found != format {
			return fmt.Errorf("the store %s has format %q, and this release reads format %s; upgrade Rescind", s.path, found, format)
		}
		s.epoch = string(meta.Get(epochKey))
		return nil
	})
}

// checkHeaders insists on both of bbolt's header pages. With one damaged, bbolt falls back
// on the other, and can lose the last write without a word.
func (s *Store) checkHeaders() error {
	const start, length = 16, 56 // The checksum follows.
	file, err := os.Open(s.path)
	if err != nil {
		return err
	}
	defer file.Close()
	for page := range 2 {
		header := make([]byte, length+8)
		if _, err := file.ReadAt(header, int64(page*s.db.Info().PageSize+start)); err != nil {
			return s.damaged(err.Error())
		}
		sum := fnv.New64a()
		_, _ = sum.Write(header[:length]) // A hash takes any bytes.
		if sum.Sum64() != binary.NativeEndian.Uint64(header[length:]) {
			return s.damaged("a header page fails its checksum")
		}
	}
	return nil
}

// guard turns bbolt's panics and memory faults on a damaged file into errors.
func (s *Store) guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = s.damaged(fmt.Sprint(cause))
		}
	}()
	return use()
}

func (s *Store) damaged(cause string) error {
	return fmt.Errorf("the store %s %w (%s); restore it from a backup, or move it away to start with an empty list", s.path, errDamaged, cause)
}

func (s *Store) view(use func(*bolt.Tx) error) error {
	return s.guard(func() error { return s.db.View(use) })
}

func (s *Store) update(use func(*bolt.Tx) error) error {
	return s.guard(func() error { return s.db.Update(use) })
}

// Close implements store.Store.
func (s *Store) Close() error {
	return s.db.Close()
}

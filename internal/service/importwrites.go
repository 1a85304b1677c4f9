package service

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/store"
)

// Each import of a file is a write of its own, as when one is interrupted and repeated. The store
// lists them by file, so that the undo of one can name the others.

// maxImportWrites bounds the list of a file that is imported again and again. The latest stay.
const maxImportWrites = 32

// changeImportWrites returns a file's list. Change returns nil to leave it as it is.
func (s *Service) changeImportWrites(ctx context.Context, source string, change func(writes []string) []string) ([]string, error) {
	file, _, _ := strings.Cut(source, "+")
	stored, err := s.with.Store.Swap(ctx, "import-writes:"+s.ownName(file), s.with.Config().Audit.Retention, func(old []byte) ([]byte, error) {
		writes := change(strings.Fields(string(old)))
		if writes == nil {
			return nil, nil
		}
		return []byte(strings.Join(writes[max(len(writes)-maxImportWrites, 0):], " ") + "\n"), nil
	})
	return strings.Fields(string(stored)), err
}

// listImportWrite comes before the write itself, because an import may be interrupted at any moment after that.
func (s *Service) listImportWrite(ctx context.Context, source, write string) error {
	_, err := s.changeImportWrites(ctx, source, func(writes []string) []string { return append(writes, write) })
	return err
}

// unlistImportWrite is for one that has changed nothing. If it fails, an undo passes over that write.
func (s *Service) unlistImportWrite(ctx context.Context, source, write string) {
	_, _ = s.changeImportWrites(ctx, source, func(writes []string) []string {
		return slices.DeleteFunc(writes, func(listed string) bool { return listed == write })
	})
}

// otherImportWrites returns the other imports of a write's file that still have something to undo, the latest first.
func (s *Service) otherImportWrites(ctx context.Context, write string) (others []string, err error) {
	e, err := audit.LastEventOf(ctx, s.with.Store, write)
	var details struct{ Source string }
	if err != nil || e.Event != config.EventImported || json.Unmarshal(e.Metadata, &details) != nil || details.Source == "" {
		return nil, err
	}
	writes, err := s.changeImportWrites(ctx, details.Source, func([]string) []string { return nil })
	if err != nil {
		return nil, err
	}
	for _, other := range slices.Backward(writes) {
		if other == write {
			continue
		}
		if stays, err := s.canUndo(ctx, other); err != nil {
			return nil, err
		} else if stays {
			others = append(others, other)
		}
	}
	return others, nil
}

// canUndo reports whether an undo of the write would put any record back.
func (s *Service) canUndo(ctx context.Context, write string) (bool, error) {
	for cursor, more := "", true; more; more = cursor != "" {
		changes, next, err := s.changesOf(ctx, write, cursor)
		if errors.Is(err, audit.ErrNoWrite) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		outcome, err := store.Rehearse(ctx, s.with.Store, undoing(changes))
		if err != nil || slices.Contains(outcome.Changed, true) {
			return err == nil, err
		}
		cursor = next
	}
	return false, nil
}

// ownName keeps the imports of a limited key apart, so that it cannot date another's rows.
func (s *Service) ownName(source string) string {
	if s.scope == nil {
		return source
	}
	return s.scope.Owner() + "\n" + source
}

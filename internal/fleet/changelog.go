package fleet

import (
	"slices"

	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

const (
	// logLength is how far a follower can fall behind before the store has to be asked.
	logLength = 100_000
	// maxMilestones covers a follower that comes from another server. It is seldom more than a few behind.
	maxMilestones = 1000
)

// changeLog holds the latest changes that were news to this server, numbered from 0. Its numbers
// go on through a loss of the store, whose write-backs are no news.
type changeLog struct {
	first       uint64
	entries     []revocation.Entry
	checkpoints []checkpoint
}

// A checkpoint says that whoever has the store as it was at a position has the changes before next.
type checkpoint struct {
	position store.Position
	next     uint64
}

func (l *changeLog) add(entries []revocation.Entry) {
	l.entries = append(l.entries, entries...)
	if len(l.entries) > logLength+logLength/4 {
		drop := len(l.entries) - logLength
		l.first += uint64(drop) //nolint:gosec // It is positive.
		l.entries = slices.Clone(l.entries[drop:])
	}
}

// pass notes that the log has reached a position of the store.
func (l *changeLog) pass(position store.Position) {
	if n := len(l.checkpoints); n == 0 || l.checkpoints[n-1].position != position {
		l.checkpoints = append(l.checkpoints[max(0, n+1-maxMilestones):], checkpoint{position, l.end()})
	}
}

// after returns the first change that a follower at that position lacks, if the log can tell.
func (l *changeLog) after(position store.Position) (next uint64, known bool) {
	for _, m := range slices.Backward(l.checkpoints) {
		if m.position == position {
			return m.next, l.reaches(m.next)
		}
	}
	return 0, false
}

// end is the number of the next change.
func (l *changeLog) end() uint64 {
	return l.first + uint64(len(l.entries))
}

func (l *changeLog) reaches(from uint64) bool {
	return from >= l.first && from <= l.end()
}

// read returns a copy of up to limit changes. The log must reach from.
func (l *changeLog) read(from uint64, limit int) []revocation.Entry {
	rest := l.entries[from-l.first:]
	return slices.Clone(rest[:min(limit, len(rest))])
}

package source

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"strconv"
	"time"

	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

// A reading gathers the facts in a source's present state, and writes them in batches.
type reading struct {
	*source
	facts []service.Fact
	// fault is the first thing that could not be understood. It stops nothing.
	fault error
	// position is that of the last write, if there has been one.
	position store.Position
}

const readingBatch = 500

var (
	errNoTime    = errors.New("a cut-off is not a time in Unix seconds or RFC 3339")
	errNoVersion = errors.New("a version is not a whole number")
)

// never matches what applications store for a user who has no cut-off.
var never = regexp.MustCompile(`^(0|-infinity|(0000-00-00|0001-01-01|1970-01-01).*)$`)

func (r *reading) cutOff(user, stated string) {
	if never.MatchString(stated) {
		return
	}
	at, ok := timeOf(stated, withZone, withoutZone)
	if !ok {
		r.fault = errNoTime
		return
	}
	f := fact(revocation.User, user, "")
	f.Before = service.Text(at.Format(time.RFC3339Nano))
	r.facts = append(r.facts, f)
}

func (r *reading) version(user, stated string) {
	if version, err := strconv.ParseInt(stated, 10, 64); err != nil {
		r.fault = errNoVersion
	} else if version > r.firstVersion() {
		f := fact(revocation.Version, user, "")
		f.Version = service.Text(stated)
		r.facts = append(r.facts, f)
	}
}

// flush writes what has been gathered, if there is at least that much.
func (r *reading) flush(ctx context.Context, least int) error {
	if len(r.facts) < max(least, 1) {
		return nil
	}
	taken, err := r.take(ctx, "", r.facts)
	r.facts, r.fault, r.position = r.facts[:0], cmp.Or(taken.Fault, r.fault), cmp.Or(taken.Position, r.position)
	return err
}

package source

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/when"
	"github.com/rescind/rescind/shared/revocation"
)

// dated gives facts the time that their delivery states. If it states none, or one that is
// still to come, it is when the delivery with this id first arrived. Either way, a repeat
// logs out no later login.
func (s *source) dated(d *delivery, id, stated string, facts []service.Fact) ([]service.Fact, error) {
	if len(facts) == 0 {
		return nil, nil
	}
	var arrival []byte
	at, ok := timeOf(stated, withZone)
	if now := time.Now(); !ok || at.After(now.Add(s.skew())) {
		if at = now; slices.ContainsFunc(facts, touchesOtherLogins) {
			arrival = strconv.AppendInt(nil, now.UnixMilli(), 10)
		}
	}
	first, err := s.first(d, "arrival:"+id, arrival)
	if err != nil {
		return nil, err
	}
	if millis, err := strconv.ParseInt(string(first), 10, 64); err == nil {
		at = time.UnixMilli(millis)
	}
	for i := range facts {
		facts[i].At = at
	}
	return facts, nil
}

func touchesOtherLogins(f service.Fact) bool {
	return f.Kind != revocation.Token && f.Kind != revocation.Session
}

// skew is how far ahead a sender's clock may be.
func (s *source) skew() time.Duration {
	return max(s.with.Service.Retention(s.Issuer).Leeway, 5*time.Second)
}

// first returns what was first offered under an id, on any server. To offer nil is only to ask.
func (s *source) first(d *delivery, id string, offered []byte) ([]byte, error) {
	name := fmt.Sprintf("seen:%s:%x", s.Name, sha256.Sum256([]byte(id)))
	return s.with.Store.Swap(d.Context(), name, service.RetriesEnd, func(old []byte) ([]byte, error) {
		if old != nil {
			return nil, nil
		}
		return offered, nil
	})
}

// PostgreSQL's forms of a time.
const (
	withZone    = "2006-01-02 15:04:05Z07"
	withoutZone = "2006-01-02 15:04:05"
)

// timeOf reads RFC 3339, Unix seconds or milliseconds, and the given layouts. A time in whole
// seconds means the end of that second. Those before 2001 are flags or counts, and not times.
func timeOf(text string, layouts ...string) (time.Time, bool) {
	t, err := when.Exact(text)
	for _, layout := range layouts {
		if err != nil {
			t, err = time.Parse(layout, strings.Replace(text, "T", " ", 1))
		}
	}
	if t.Nanosecond() == 0 && !strings.Contains(text, ".") && len(text) != len("1700000000000") {
		t = t.Add(time.Second - time.Millisecond)
	}
	return t, err == nil && t.Year() > 2000
}

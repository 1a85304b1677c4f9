package source

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

// A ban lasts while its key exists. But a key that Redis has lost looks like one that the
// application has deleted, so each ban notes the history in which its key was last seen.

// banNote is a ban's metadata.
type banNote struct {
	Value   string `json:"key_value"`
	History string `json:"redis_history"`
}

func (w *keyWatch) keepBan(r *reading, value, history string) {
	ban := fact(revocation.Ban, value, "")
	ban.Metadata, _ = json.Marshal(banNote{value, history}) // Strings always encode.
	r.facts, w.bans[value] = append(r.facts, ban), history
}

// endBan leaves the ban to an operator if Redis may have lost the key.
func (w *keyWatch) endBan(r *reading, value, history string) {
	seenIn, banned := w.bans[value]
	if !banned || history == "" {
		return
	}
	if delete(w.bans, value); seenIn == history {
		r.facts = append(r.facts, unban(value))
	} else {
		r.fault = errors.New("a ban's key is gone, but Redis has restarted, failed over, been flushed or evicted keys since it was seen; so the ban stays until you lift it")
	}
}

// A master's replication id changes when its first replica attaches, which loses nothing. A
// replica's changes when it takes on other data.
var replicaMark = regexp.MustCompile(`master_replid:\w+`)

var lossMarks = regexp.MustCompile(`(run_id|master_replid2|role|evicted_keys):\w+|cmdstat_(flushall|flushdb|swapdb|config\|resetstat):calls=\d+`)

// history changes whenever Redis may have lost keys: on a restart, a failover, a flush or
// an eviction. It is empty if Redis will not say, or if the keys are not bans.
func (w *keyWatch) history(ctx context.Context, r *reading) string {
	if w.Kind != revocation.Ban {
		return ""
	}
	var marks []string
	for _, node := range w.client.Nodes() {
		info, err := node.Do(ctx, node.B().Info().Section("all").Build()).ToString()
		if err != nil {
			r.fault = errors.New("without an answer to INFO, bans do not end with their keys")
			return ""
		}
		marks = append(marks, lossMarks.FindAllString(info, -1)...)
		if strings.Contains(info, "role:slave") {
			marks = append(marks, replicaMark.FindString(info))
		}
	}
	slices.Sort(marks)
	sum := sha256.Sum256([]byte(strings.Join(marks, " ")))
	return fmt.Sprintf("%x", sum[:8])
}

func (w *keyWatch) loadBans(ctx context.Context) error {
	if w.bans = map[string]string{}; w.Kind != revocation.Ban {
		return nil
	}
	for r, err := range store.All(ctx, w.with.Store) {
		if err != nil {
			return err
		}
		var note banNote
		if deciding := r.InForce(time.Now().UnixMilli()); deciding != nil && r.Kind == revocation.Ban &&
			r.Claim == revocation.SourcePrefix+w.Name && json.Unmarshal(deciding.Metadata, &note) == nil {
			w.bans[note.Value] = note.History
		}
	}
	return nil
}

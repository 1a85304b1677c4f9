package webhook_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/internal/store/boltstore"
	"github.com/rescind/rescind/internal/store/storetest"
	"github.com/rescind/rescind/internal/webhook"
)

// The retries take half a minute, on synctest's clock.
func TestEventsGoInOrderThroughAnOutageAndPastOneThatIsRefused(t *testing.T) {
	var mu sync.Mutex
	var attempts []string
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var payload struct{ Data audit.Event }
		_ = json.NewDecoder(r.Body).Decode(&payload)
		mu.Lock()
		defer mu.Unlock()
		switch user := payload.Data.User; {
		case user == "poison":
			w.WriteHeader(http.StatusBadRequest)
		case user == "1" && !slices.Contains(attempts, user):
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		attempts = append(attempts, payload.Data.User)
	}))
	defer receiver.Close()

	synctest.Test(t, func(t *testing.T) {
		log := slog.New(slog.DiscardHandler)
		db := lab.Must(boltstore.Open(t.TempDir(), log))
		storetest.Run(t, db)
		c := &config.Config{Loaded: time.Now(), Webhooks: []config.Webhook{
			{Name: "alerts", URL: receiver.URL, Secrets: [][]byte{lab.Secrets["old"]}, Events: []config.Event{config.EventLogout}},
		}}
		for _, user := range []string{"0", "1", "poison", "unwanted", "2", "3"} {
			e := audit.New(config.EventLogout, audit.ByUser)
			if e.User = user; user == "unwanted" {
				e.Event = config.EventRevoked
			}
			lab.Must(db.Update(t.Context(), store.Noting(func(store.Outcome) []byte { return lab.Must(json.Marshal(e)) })))
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		webhook.Run(ctx, db, func() *config.Config { return c }, metrics.New(), log)
	})
	if got := fmt.Sprint(attempts); got != "[0 1 1 poison poison poison poison poison 2 3]" {
		t.Errorf("got %s", got)
	}
}

// Package secret gives all servers of a fleet one random secret, and the keys that derive from it.
package secret

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"sync/atomic"

	"github.com/rescind/rescind/internal/store"
)

// Keeper holds a server's copy of the secret. It is safe for concurrent use. Key and Pseudonym
// may be called once Sync has succeeded, which it has on a server that is ready.
type Keeper struct {
	store store.Store
	held  atomic.Pointer[[]byte]
}

// NewKeeper returns a keeper that has not read the store yet.
func NewKeeper(s store.Store) *Keeper {
	return &Keeper{store: s}
}

// Sync reads the stored secret. It makes the first, and writes it back if the store loses it.
func (k *Keeper) Sync(ctx context.Context) error {
	secret, err := k.store.Swap(ctx, "secret", 0, func(stored []byte) ([]byte, error) {
		if stored != nil {
			return nil, nil
		}
		if held := k.held.Load(); held != nil {
			return *held, nil
		}
		return []byte(rand.Text() + rand.Text()), nil
	})
	if err == nil {
		k.held.Store(&secret)
	}
	return err
}

// Key returns a key for one purpose, the same on every server.
func (k *Keeper) Key(purpose string) []byte {
	return mac(*k.held.Load(), purpose)
}

// Pseudonym stands for a user where their id should not be seen.
func (k *Keeper) Pseudonym(issuer, user string) string {
	return "p_" + hex.EncodeToString(mac(k.Key("pseudonym"), issuer+"\x00"+user)[:12])
}

func mac(key []byte, text string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(text))
	return h.Sum(nil)
}

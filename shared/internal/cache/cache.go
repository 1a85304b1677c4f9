// Package cache keeps the tokens that a gateway has verified, and the admissions that it has
// given them. It is safe for concurrent use.
package cache

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/revocation"
)

// Cache holds only genuine tokens, so a flood of bad ones pushes nothing out. Its keys are hashes,
// so its memory holds nothing that a thief could send.
type Cache struct {
	mu         sync.RWMutex
	tokens     map[[sha256.Size]byte]*Entry
	admissions map[[sha256.Size]byte]*Entry
	// index has the entries for each bucket of the revocation list.
	index [][]*Entry
	// room is in bytes.
	room int
}

// Entry is a token with what this gateway knows of its use. It need not be in a cache.
type Entry struct {
	Token *verify.Token
	// Generation is that of the gateway's state when the token was verified. It is served only in the same
	// one. So a new generation ends every admission at once, and the tokens remain to be counted.
	Generation int64

	// Used is set once a request has passed with it.
	Used atomic.Bool
	// These are for the caller: its last report of the token, and the token with later probes.
	Reported, Updated atomic.Value
	// Admitted is the caller's count for the token's issuer.
	Admitted *atomic.Int64

	key   [sha256.Size]byte
	slots []slot
	// The requests with admissionKey are admitted from one time until another.
	admissionKey [sha256.Size]byte
	from, until  int64
}

// New returns an empty cache that takes about so many bytes at most.
func New(bytes int) *Cache {
	return &Cache{tokens: map[[sha256.Size]byte]*Entry{}, admissions: map[[sha256.Size]byte]*Entry{}, index: make([][]*Entry, revocation.BucketCount), room: bytes}
}

// NewEntry takes the text that the token was verified from, and the team whose policy it was verified under.
func NewEntry(team, raw string, t *verify.Token, generation int64) *Entry {
	return &Entry{Token: t, Generation: generation, key: tokenKey(team, raw)}
}

// tokenKey begins as revocation.DigestOf does for a token. Every release takes a token's fingerprint from that.
// Its second half differs between teams, since each reads the token by its own issuers.
func tokenKey(team, raw string) [sha256.Size]byte {
	key := sha256.Sum256([]byte("\x00token\x00\x00" + raw))
	if team == "" {
		return key
	}
	return keyOfTeam(team, key)
}

func keyOfTeam(team string, key [sha256.Size]byte) [sha256.Size]byte {
	ofTeam := sha256.Sum256(append([]byte(team+"\x00"), key[:]...))
	copy(key[sha256.Size/2:], ofTeam[:])
	return key
}

// Fingerprint tells the token from others. It is the same on every gateway.
func (e *Entry) Fingerprint() uint32 {
	return binary.BigEndian.Uint32(e.key[:])
}

// Lookup returns the token that requests with this key are admitted on, or nil.
func Lookup(c *Cache, key string, generation, now int64) *Entry {
	hash := sha256.Sum256([]byte(key))
	c.mu.RLock()
	e := c.admissions[hash]
	if e != nil && (e.Generation != generation || now < e.from || now >= e.until) {
		e = nil
	}
	c.mu.RUnlock()
	return e
}

// Admit has Lookup return the entry for a key, in place of any earlier key. It does nothing if the entry
// has left the cache, because a revocation may have removed it since it was judged.
func (c *Cache) Admit(e *Entry, key string, from, until int64) {
	hash := sha256.Sum256([]byte(key))
	c.mu.Lock()
	if c.tokens[e.key] == e {
		c.endAdmissionLocked(e)
		e.admissionKey = hash
		e.from = from
		e.until = until
		c.admissions[hash] = e
	}
	c.mu.Unlock()
}

func (c *Cache) endAdmissionLocked(e *Entry) {
	if c.admissions[e.admissionKey] == e {
		delete(c.admissions, e.admissionKey)
	}
}

// Get returns the entry of a token that was verified for this team and in this generation, or nil.
func (c *Cache) Get(team, raw string, generation int64) *Entry {
	key := tokenKey(team, raw)
	c.mu.RLock()
	e := c.tokens[key]
	c.mu.RUnlock()
	if e == nil || e.Generation != generation {
		return nil
	}
	return e
}

// Add keeps an entry, unless the token has one that is as new. Add a token before you compare it with the
// list. Then a revocation either comes before that comparison, or finds the token here.
func (c *Cache) Add(e *Entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if old := c.tokens[e.key]; old != nil && old.Generation >= e.Generation {
		return
	} else if old != nil {
		e.Used.Store(old.Used.Load())
		c.removeLocked(old)
	}
	// Others make way at random. That keeps some hits when more tokens are in use than fit, and costs a hit nothing.
	for c.room -= sizeOf(e); c.room < 0 && len(c.tokens) > 0; {
		for _, other := range c.tokens {
			c.removeLocked(other)
			break
		}
	}
	c.tokens[e.key] = e
	c.indexLocked(e, e.Token.Probes)
}

// Remove drops an entry and its admission.
func (c *Cache) Remove(e *Entry) {
	c.mu.Lock()
	if c.tokens[e.key] == e {
		c.removeLocked(e)
	}
	c.mu.Unlock()
}

func (c *Cache) removeLocked(e *Entry) {
	delete(c.tokens, e.key)
	c.endAdmissionLocked(e)
	c.unindexLocked(e)
	c.room += sizeOf(e)
}

func sizeOf(e *Entry) int {
	const entryAndKeys, perProbe = 320, 24
	return entryAndKeys + perProbe*len(e.Token.Probes) + e.Token.Size()
}

// Each calls visit for each entry, until that reports false. It reports whether it got to the end.
// Visit runs without the lock, so it holds no request up, and may change the cache.
func (c *Cache) Each(visit func(*Entry) bool) bool {
	c.mu.RLock()
	for _, e := range c.tokens {
		c.mu.RUnlock()
		if !visit(e) {
			return false
		}
		c.mu.RLock()
	}
	c.mu.RUnlock()
	return true
}

// Len returns the number of entries.
func (c *Cache) Len() int {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return len(c.tokens)
}

package keys

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/token"
)

// Servers keep the last keys that they fetched in the store. So one that starts while the issuer is
// down has them, and a key that one server has fetched reaches the others.

const (
	// KeepFor is how long after their last fetch a server uses keys that it has never fetched itself.
	KeepFor = 72 * time.Hour
	// renewEvery spares the store a write for each fetch that brings the same keys.
	renewEvery = 5 * time.Minute
	valueName  = "keys"
)

// A fetch is the stored part of a State.
type fetch struct {
	Keys     []token.KeySpec `json:"keys"`
	Metadata Metadata        `json:"metadata"`
	At       time.Time       `json:"at"`
}

// sealed is a fetch with a seal for each secret of the server that stored it. The store does not hold
// those secrets, so whoever can write to it cannot add a key, and forge tokens with that.
type sealed struct {
	Fetch json.RawMessage `json:"fetch"`
	Seals []string        `json:"seals"`
}

func macsOf(name string, data []byte, secrets []string) (macs []string) {
	for _, secret := range secrets {
		mac := hmac.New(sha256.New, []byte(secret))
		mac.Write(append([]byte("rescind keys "+name), data...))
		macs = append(macs, fmt.Sprintf("%.16x", mac.Sum(nil)))
	}
	slices.Sort(macs)
	return macs
}

// open returns the zero fetch unless one of the secrets sealed it, and it is of the last KeepFor.
// It also reports whether all of them did.
func (s sealed) open(name string, secrets []string) (f fetch, byAll bool) {
	own := macsOf(name, s.Fetch, secrets)
	missing := slices.DeleteFunc(slices.Clone(own), func(seal string) bool { return slices.Contains(s.Seals, seal) })
	if len(missing) == len(own) || json.Unmarshal(s.Fetch, &f) != nil || time.Since(f.At) > KeepFor {
		return fetch{}, false
	}
	return f, len(missing) == 0
}

// nameOf covers the authorities too: keys that came by one that is no longer trusted are not kept.
func nameOf(e config.KeyEndpoint) string {
	return fmt.Sprintf("%.8x", sha256.Sum256(fmt.Appendf(nil, "%q%s", []string{e.JWKSURL, e.IssuerURL, e.Documents, e.Authorities}, e.Team)))
}

// Share stores the keys that this set has fetched last, and takes on those that another server has.
// With only set, it drops the stored keys of all other endpoints, so that they cannot come back.
func (s *Set) Share(ctx context.Context, db store.Store, secrets []string, only bool) error {
	own := s.lastFetches()
	if len(own) == 0 && !only {
		return nil
	}
	var later map[config.KeyEndpoint]fetch
	_, err := db.Swap(ctx, valueName, 0, func(value []byte) ([]byte, error) {
		stored, next := map[string]sealed{}, map[string]sealed{}
		_ = json.Unmarshal(value, &stored) // There may be none.
		if later = map[config.KeyEndpoint]fetch{}; !only {
			maps.Copy(next, stored)
		}
		for endpoint, ours := range own {
			name := nameOf(endpoint)
			theirs, byAll := stored[name].open(name, secrets)
			if kept, found := stored[name]; found {
				next[name] = kept
			}
			same := ours.Metadata == theirs.Metadata && reflect.DeepEqual(ours.Keys, theirs.Keys)
			switch {
			case theirs.At.After(time.Now()): // The other's clock is ahead.
			case theirs.At.After(ours.At):
				later[endpoint] = theirs
			case time.Since(ours.At) < KeepFor && (!same || !byAll || ours.At.Sub(theirs.At) > renewEvery):
				data, _ := json.Marshal(ours) // It is plain data.
				next[name] = sealed{data, macsOf(name, data, secrets)}
			}
		}
		if reflect.DeepEqual(next, stored) {
			return nil, nil
		}
		return json.Marshal(next)
	})
	if err != nil {
		later = nil
	}
	if s.adopt(later) {
		s.changed()
	}
	return err
}

func (s *Set) lastFetches() map[config.KeyEndpoint]fetch {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := map[config.KeyEndpoint]fetch{}
	for endpoint, src := range s.sources {
		f := fetch{src.state.Keys, src.state.Metadata, src.state.Fetched}
		if endpoint.JWKSURL != "" {
			f.Metadata.JWKSURL = "" // The policy's own may hold a password.
		}
		all[endpoint] = f
	}
	return all
}

// adopt also drops keys from the store that have grown too old. It reports whether any have changed.
func (s *Set) adopt(fetches map[config.KeyEndpoint]fetch) (changed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for endpoint, src := range s.sources {
		old := src.state
		if f := fetches[endpoint]; f.At.After(old.Fetched) {
			src.state.Keys, src.state.Metadata, src.state.Fetched = f.Keys, f.Metadata, f.At
			if src.borrowed = src.borrowed || old.Fetched.IsZero(); old.Fetched.IsZero() {
				s.log.Warn("an issuer's keys could not be fetched; using the last that were", "fetched", f.At, "until", f.At.Add(KeepFor))
			}
		} else if src.borrowed && time.Since(old.Fetched) > KeepFor {
			src.state, src.borrowed = State{Err: old.Err}, false
			s.log.Error("an issuer's last keys have grown too old to use, and it still cannot be reached")
		}
		changed = changed || old.Fetched.IsZero() != src.state.Fetched.IsZero() ||
			old.Metadata.EndSessionURL != src.state.Metadata.EndSessionURL || !reflect.DeepEqual(old.Keys, src.state.Keys)
	}
	return changed
}

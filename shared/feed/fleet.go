package feed

import (
	"context"
	"fmt"
	"slices"

	"github.com/rescind/rescind/shared/throttle"
)

// Settings do not show whether two followers have the same fleet, since a server can have many addresses.
// Each run of a server has a random id, so two followers that have heard of the same one do.

// Meet waits until a server has named its fleet, and reports false if the context ends first.
// The follower need not be running, and no server comes to wait for it.
func (f *Follower) Meet(ctx context.Context) bool {
	config := f.settings()
	for turn := 0; ctx.Err() == nil; turn++ {
		server := config.Servers[turn%len(config.Servers)]
		batch, err := f.fetchBatch(ctx, pingTimeout, server+KeysPath, &KeysRequest{})
		if err == nil {
			f.mu.Lock()
			f.fleet = fleetOf(batch)
			f.mu.Unlock()
			return true
		}
		if turn < len(config.Servers) && ctx.Err() == nil {
			config.Report(fmt.Errorf("following %s: %w", server, err))
		}
		throttle.Sleep(ctx, retryPause)
	}
	return false
}

// fleetOf tells apart what keys with different limits see of one server.
func fleetOf(batch *Batch) []string {
	servers := append([]string{batch.Revision.Server}, batch.Fleet...)
	for i := range servers {
		servers[i] += " " + batch.Revision.Limits
	}
	return servers
}

// SharesFleet reports whether two followers are known to have the same, and keys with the same limits.
func (f *Follower) SharesFleet(other *Follower) bool {
	theirs := other.knownFleet()
	for _, server := range f.knownFleet() {
		if slices.Contains(theirs, server) {
			return true
		}
	}
	return false
}

func (f *Follower) knownFleet() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.fleet
}

package action

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/rescind/rescind/shared/check"
)

// spend counts one use towards a user's limit for any hour, across the fleet. If none is
// left it counts nothing, and returns how long it is until one is.
func (a *Actions) spend(ctx context.Context, what string, id *check.Identity, perHour int) (wait time.Duration, err error) {
	name := "limit:" + what + ":" + a.with.Secret.Pseudonym(id.Issuer, cmp.Or(id.User, id.Token))
	_, err = a.with.Store.Swap(ctx, name, time.Hour, func(stored []byte) ([]byte, error) {
		var uses []int64
		_ = json.Unmarshal(stored, &uses) // There may be none.
		hourAgo := time.Now().Add(-time.Hour).UnixMilli()
		uses = slices.DeleteFunc(uses, func(at int64) bool { return at <= hourAgo })
		if wait = 0; len(uses) >= perHour {
			wait = time.Duration(uses[len(uses)-perHour]-hourAgo) * time.Millisecond
			return nil, nil
		}
		return json.Marshal(append(uses, time.Now().UnixMilli()))
	})
	return wait, err
}

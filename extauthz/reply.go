package extauthz

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"slices"

	grpcmetadata "google.golang.org/grpc/metadata"

	"github.com/rescind/rescind/shared/check"
)

// ext_authz never sees a reply. So it marks the few requests whose reply matters with a header,
// for which Envoy's configuration turns ext_proc on. That takes the header off again, and is shown
// the reply. The header holds all that it needs, so the two may reach different servers.

// processorOf reports whether Envoy's configuration says that it has that filter, and one that can be asked
// for bodies and trailers. No client can say so.
func processorOf(ctx context.Context) (exists, seesBodies bool) {
	said := grpcmetadata.ValueFromIncomingContext(ctx, "x-rescind-replies")
	seesBodies = slices.Contains(said, "ext_proc_bodies")
	return seesBodies || slices.Contains(said, "ext_proc"), seesBodies
}

// A mark is what the header holds.
type mark struct {
	*check.Call
	SeesBodies bool `json:"sees_bodies,omitempty"`
}

func withWatchHeader(verdict *check.Verdict, seesBodies bool) *check.Verdict {
	if verdict.Watch == nil {
		return verdict
	}
	encoded, _ := json.Marshal(mark{verdict.Watch, seesBodies}) // It is plain data.
	marked := *verdict
	marked.Set = append(slices.Clip(verdict.Set), check.Header{Name: check.WatchHeader, Value: base64.RawURLEncoding.EncodeToString(encoded)})
	marked.Remove = slices.DeleteFunc(slices.Clone(verdict.Remove), func(name string) bool { return name == check.WatchHeader })
	return &marked
}

// markIn returns one without a call if the request has none. The server verifies its tokens again.
func markIn(header http.Header) (m mark) {
	encoded, _ := base64.RawURLEncoding.DecodeString(header.Get(check.WatchHeader))
	if json.Unmarshal(encoded, &m) != nil || m.Call == nil || m.PassedOn == 0 {
		return mark{}
	}
	return m
}

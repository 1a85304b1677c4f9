// Package operator calls a server's API for the tests, whether it runs in their process or in its own.
package operator

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/client"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/node"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/session"
	"github.com/rescind/rescind/internal/source"
)

// Operator holds an admin key. Its methods fail the test, unless they return an error.
type Operator struct {
	T   testing.TB
	API *client.Client
}

// New returns the operator of the API at that URL.
func New(t testing.TB, url string) Operator {
	return Operator{T: t, API: &client.Client{Server: url, Key: lab.AdminKey, HTTP: lab.HTTPClient}}
}

func (o Operator) Call(method, path string, body, reply any) error {
	return o.API.Call(context.Background(), method, path, nil, body, reply)
}

func (o Operator) TryRevoke(request any) (service.Receipt, error) {
	var receipt service.Receipt
	err := o.Call(http.MethodPost, "/v1/revocations", request, &receipt)
	return receipt, err
}

// Revoke insists on confirmation.
func (o Operator) Revoke(request any) service.Receipt {
	o.T.Helper()
	receipt, err := o.TryRevoke(request)
	if err != nil || !receipt.Confirmed {
		o.T.Fatalf("revoking: %+v, %v", receipt, err)
	}
	return receipt
}

// RevokeSoon repeats a revocation until it is confirmed.
func (o Operator) RevokeSoon(request any) (receipt service.Receipt) {
	o.T.Helper()
	lab.Await(o.T, "a confirmation", func() bool {
		receipt, _ = o.TryRevoke(request)
		return receipt.Confirmed
	})
	return receipt
}

func (o Operator) Lift(id string) {
	o.T.Helper()
	var receipt service.Receipt
	if err := o.Call(http.MethodDelete, "/v1/revocations/"+id, nil, &receipt); err != nil || !receipt.Confirmed {
		o.T.Fatalf("lifting: %+v, %v", receipt, err)
	}
}

func (o Operator) Status() (status node.Status) {
	o.T.Helper()
	lab.Check(o.T, o.Call(http.MethodGet, "/v1/status", nil, &status))
	return status
}

func (o Operator) Gateways() []fleet.GatewayStatus {
	o.T.Helper()
	var reply struct{ Gateways []fleet.GatewayStatus }
	lab.Check(o.T, o.Call(http.MethodGet, "/v1/gateways", nil, &reply))
	return reply.Gateways
}

// Reloaded makes a change, waits for the server to try the policy, and returns the result.
func (o Operator) Reloaded(change func()) *node.Reload {
	o.T.Helper()
	before := o.Status().LastReload
	change()
	var after *node.Reload
	lab.Await(o.T, "a reload", func() bool {
		after = o.Status().LastReload
		return after != nil && (before == nil || after.At.After(before.At))
	})
	return after
}

// Records returns every record in force, by id.
func (o Operator) Records() map[string]service.Revocation {
	o.T.Helper()
	all := map[string]service.Revocation{}
	for next, more := "", true; more; more = next != "" {
		var page service.Page
		lab.Check(o.T, o.Call(http.MethodGet, "/v1/revocations?limit=1000&cursor="+next, nil, &page))
		for _, r := range page.Revocations {
			all[r.ID] = r
		}
		next = page.Next
	}
	return all
}

func ByToken(raw string) service.Request {
	return service.Request{Kind: "token", Token: raw}
}

// Audit returns all events that match a query, newest first. It reads them in small pages.
func (o Operator) Audit(query string) (events []*audit.Event) {
	o.T.Helper()
	for next, more := "", true; more; more = next != "" {
		var page audit.Page
		lab.Check(o.T, o.Call("GET", "/v1/audit?limit=3&cursor="+next+"&"+query, nil, &page))
		events, next = append(events, page.Events...), page.Next
	}
	return events
}

func (o Operator) Devices(user string) []session.Device {
	o.T.Helper()
	var devices session.Devices
	lab.Check(o.T, o.Call(http.MethodGet, "/v1/sessions?user="+user, nil, &devices))
	return devices.Sessions
}

func (o Operator) AwaitDevices(user string, count int) (devices []session.Device) {
	o.T.Helper()
	lab.Await(o.T, fmt.Sprint(count, " sessions of ", user), func() bool { devices = o.Devices(user); return len(devices) == count })
	return devices
}

// AwaitEnd waits without using the session, which would keep it alive.
func (o Operator) AwaitEnd(user, reason string, meanwhile func()) {
	o.T.Helper()
	lab.Await(o.T, "the end of a session of "+user, func() bool {
		meanwhile()
		return len(o.Audit("event=revoked&user="+user+"&reason="+reason)) > 0
	})
}

func (o Operator) Source(name string) source.Health {
	o.T.Helper()
	var reply struct{ Sources []source.Health }
	lab.Check(o.T, o.Call("GET", "/v1/sources", nil, &reply))
	i := slices.IndexFunc(reply.Sources, func(h source.Health) bool { return h.Name == name })
	if i < 0 {
		o.T.Fatalf("there is no source %s in %+v", name, reply)
	}
	return reply.Sources[i]
}

func (o Operator) AwaitSources(names ...string) {
	o.T.Helper()
	for _, name := range names {
		lab.Await(o.T, "the source "+name+" works", func() bool { return o.Source(name).State == "ok" })
	}
}

func (o Operator) AwaitSourceError(name, text string) {
	o.T.Helper()
	lab.Await(o.T, "the source "+name+" says "+text, func() bool { return strings.Contains(o.Source(name).LastError, text) })
}

func (o Operator) Hook(name, body string, headers ...string) lab.Answer {
	return lab.Send("POST", o.API.Server+"/hooks/"+name, "", body, headers...)
}

// With returns the operator who has another key.
func (o Operator) With(key string) Operator {
	api := *o.API
	api.Key, o.API = key, &api
	return o
}

// Team returns the status of one.
func (o Operator) Team(name string) node.TeamStatus {
	o.T.Helper()
	teams := o.Status().Teams
	i := slices.IndexFunc(teams, func(team node.TeamStatus) bool { return team.Name == name })
	if i < 0 {
		o.T.Fatalf("no team is named %s: %v", name, teams)
	}
	return teams[i]
}

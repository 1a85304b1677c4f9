package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/store"
)

// Reload is the result of the last attempt to load the policy again.
type Reload struct {
	At time.Time `json:"at"`
	// Problems is empty if the policy was applied.
	Problems []string `json:"problems,omitempty"`
	// NeedsRestart names the settings that were not applied with it.
	NeedsRestart []string `json:"needs_restart,omitempty"`
}

// Reload takes the result of loading the policy file. After any error the old policy stays.
// If the cause is that the store is down, the new one is applied when that is back.
func (n *Node) Reload(ctx context.Context, next *config.Config, err error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	n.reloadLocked(ctx, next, err)
}

func (n *Node) reloadPostponed(ctx context.Context) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.postponed != nil {
		n.reloadLocked(ctx, n.postponed, nil)
	}
	if len(n.postponedTeams) > 0 {
		n.reloadTeamsLocked(ctx, n.postponedTeams)
	}
}

func (n *Node) reloadLocked(ctx context.Context, next *config.Config, err error) {
	previous := n.config()
	if err == nil {
		err = n.apply(ctx, next.Following(previous), []string{mainFile})
	}
	if n.postponed = nil; errors.Is(err, store.ErrUnavailable) {
		n.postponed = next
	}
	result := &Reload{At: time.Now().UTC().Truncate(time.Millisecond)}
	defer n.lastReload.Store(result)
	n.with.Metrics.Reloads.WithLabelValues(metrics.Result(err == nil)).Inc()
	n.auditReload(ctx, previous, mainFile, err)
	if err != nil {
		result.Problems = strings.Split(err.Error(), "\n")
		for _, problem := range result.Problems {
			n.with.Log.Error("the policy was not reloaded; the last good one stays", "problem", problem)
		}
		return
	}
	n.with.Log.Info("reloaded the policy", "policy", n.config().Policy.Version)
	for _, warning := range next.Warnings {
		n.with.Log.Warn(warning.String())
	}
	n.reportTeams(ctx, previous, nil)
	result.NeedsRestart = n.started.NeedsRestart(next)
	for _, name := range result.NeedsRestart {
		n.with.Log.Warn("a setting needs a restart to take effect", "setting", name)
	}
}

// auditReload is about a team's file, or the main file.
func (n *Node) auditReload(ctx context.Context, previous *config.Config, team string, err error) {
	c := n.config()
	details := map[string]string{"cause": "reload", "previous_version": versionOf(previous, team), "version": versionOf(c, team)}
	changes := c.ChangesSince(previous, team)
	n.auditPolicy(ctx, team, details, map[string][]string{"changed": changes.Changed, "added": changes.Added, "removed": changes.Removed}, err)
}

func versionOf(c *config.Config, team string) string {
	if t := c.Team(team); t != nil {
		return t.Version()
	} else if team != mainFile {
		return ""
	}
	return c.Policy.Version
}

// auditPolicy takes lists of settings' names beside the details.
func (n *Node) auditPolicy(ctx context.Context, team string, details map[string]string, settings map[string][]string, err error) {
	const mostNames = 40
	e := audit.New(config.EventPolicyChanged, audit.ByPolicy)
	if e.Team = team; err != nil {
		e.Result, details["problem"] = audit.Refused, audit.Shorten(err.Error())
	}
	for list, names := range settings {
		var shown []string
		for _, name := range names[:min(len(names), mostNames)] {
			shown = append(shown, audit.Shorten(name))
		}
		if len(names) > mostNames {
			shown = append(shown, fmt.Sprintf("and %d more", len(names)-mostNames))
		}
		details[list] = strings.Join(shown, ", ")
	}
	maps.DeleteFunc(details, func(_, text string) bool { return text == "" })
	e.Metadata, _ = json.Marshal(details) // Strings always encode.
	n.with.Trail.Record(ctx, e)
}

// auditStart notices a policy that was changed while the server was stopped, and each team that it has to start without.
func (n *Node) auditStart(ctx context.Context) {
	var previous string
	version := n.config().Policy.Version
	_, _ = n.with.Store.Swap(ctx, "started-policy", 0, func(stored []byte) ([]byte, error) { // In doubt, it is audited.
		previous = string(stored)
		return []byte(version), nil
	})
	if previous != version {
		n.auditPolicy(ctx, mainFile, map[string]string{"cause": "start", "previous_version": previous, "version": version}, nil, nil)
	}
	for _, t := range n.config().Teams {
		if t.Problems != nil {
			n.auditPolicy(ctx, t.Name, map[string]string{"cause": "start"}, nil, t.Problems)
		}
	}
}

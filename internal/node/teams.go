package node

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/store"
)

// mainFile stands where a team's name names a file.
const mainFile = ""

// ReloadTeams reads some teams' files again, under the main file that is in force. A team whose file
// has a problem keeps its last good version.
func (n *Node) ReloadTeams(ctx context.Context, names []string) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	n.reloadTeamsLocked(ctx, names)
}

func (n *Node) reloadTeamsLocked(ctx context.Context, names []string) {
	n.postponedTeams = slices.DeleteFunc(slices.Clone(n.postponedTeams), func(name string) bool { return slices.Contains(names, name) })
	previous := n.config()
	next := previous.WithTeamsReread(names)
	if err := n.apply(ctx, next, names); err != nil {
		n.with.Config.Store(next.Refusing(refusalsOfNew(next, previous, err)))
	}
	n.reportTeams(ctx, previous, names)
}

// adoptWithTeams is adopt, but does without each team's version that stands in its way. It returns what it has adopted.
func (n *Node) adoptWithTeams(ctx context.Context, next *config.Config, reread []string) (*config.Config, error) {
	for {
		// A version that is in force already is not judged again, so no edit can take another team's away.
		changed := next.TeamsChangedSince(n.config())
		err := n.adopt(ctx, next, func(team string) bool {
			if team == mainFile || next.Team(team) == nil {
				return !n.adopted || slices.Contains(reread, mainFile)
			}
			return !n.adopted || slices.Contains(changed, team)
		})
		refusals, isOfTeams := errors.AsType[issuerhistory.TeamsError](err)
		if err != nil && !isOfTeams && n.adopted {
			refusals = refusalsOfNew(next, n.config(), err)
		}
		if len(refusals) == 0 {
			return next, err
		}
		for _, refusal := range refusals {
			if errors.Is(err, store.ErrUnavailable) {
				n.postponedTeams = append(n.postponedTeams, refusal.Team)
			}
		}
		next = next.Refusing(refusals)
	}
}

// refusalsOfNew is for an error that any team's new version may have caused.
func refusalsOfNew(next, previous *config.Config, cause error) (refusals []config.Refusal) {
	for _, name := range next.TeamsChangedSince(previous) {
		if next.Team(name).Version() != "" {
			refusals = append(refusals, config.Refusal{Team: name, Cause: cause})
		}
	}
	return refusals
}

// reportTeams logs and audits the teams that have been reread, and any other whose version or problems have changed.
func (n *Node) reportTeams(ctx context.Context, previous *config.Config, reread []string) {
	c := n.config()
	changed := c.TeamsChangedSince(previous)
	for _, t := range c.Teams {
		was := cmp.Or(previous.Team(t.Name), &config.Team{})
		if !slices.Contains(reread, t.Name) && !slices.Contains(changed, t.Name) && slices.Equal(t.Problems, was.Problems) {
			continue
		}
		var err error
		if t.Problems != nil {
			err = t.Problems
		} else {
			n.with.Log.Info("reloaded a team's file", "team", t.Name, "version", t.Version())
		}
		n.logTeam(&t)
		n.with.Metrics.Reloads.WithLabelValues(metrics.Result(err == nil)).Inc()
		n.auditReload(ctx, previous, t.Name, err)
	}
}

func (n *Node) logTeam(t *config.Team) {
	message := "a team's file was not loaded; its last good one stays"
	if t.Version() == "" {
		message = "a team's file was not loaded, and it has no good one; its hosts get 503"
	}
	for _, problem := range t.Problems {
		n.with.Log.Error(message, "team", t.Name, "problem", problem.String())
	}
	if warnings, _ := t.Warnings(); t.Problems == nil {
		for _, warning := range warnings {
			n.with.Log.Warn(warning.String())
		}
	}
}

// TeamStatus says which version of a team's file is in force.
type TeamStatus struct {
	Name  string   `json:"name"`
	Hosts []string `json:"hosts"`
	// Version is empty if none is, and the team's hosts get 503.
	Version string    `json:"version"`
	Loaded  time.Time `json:"loaded,omitzero"`
	// Problems say why what the file now holds is not in force.
	Problems []string `json:"problems,omitempty"`
}

func teamStatus(t *config.Team) TeamStatus {
	status := TeamStatus{Name: t.Name, Hosts: t.Hosts, Version: t.Version(), Loaded: t.Loaded().UTC()}
	for _, problem := range t.Problems {
		status.Problems = append(status.Problems, problem.String())
	}
	return status
}

func (n *Node) addTeamGauges() {
	info := prometheus.NewDesc("rescind_team_info", "1, with the version of a team's file that is in force. That is empty if its hosts get 503.", []string{"team", "version"}, nil)
	problems := prometheus.NewDesc("rescind_team_problems", "Problems that keep what a team's file now holds from being in force.", []string{"team"}, nil)
	n.with.Metrics.MustRegister(prometheus.CollectorFunc(func(samples chan<- prometheus.Metric) {
		for _, t := range n.config().Teams {
			samples <- prometheus.MustNewConstMetric(info, prometheus.GaugeValue, 1, t.Name, t.Version())
			samples <- prometheus.MustNewConstMetric(problems, prometheus.GaugeValue, float64(len(t.Problems)), t.Name)
		}
	}))
}

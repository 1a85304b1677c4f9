package main

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/node"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/source"
)

func statusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status [USER]",
		Short: "Show the server's state, or what is in force against a user",
		Args:  cobra.MaximumNArgs(1),
	}
	r := newRemote(command)
	issuer := command.Flags().String("issuer", "", "the user's issuer, if the policy has several")
	by := command.Flags().String("by", "", "the `claim` that USER is of, as in email, or username for Keycloak")
	command.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) == 1 {
			var user service.User
			if err := r.call(http.MethodGet, "/v1/users/"+pathSegment(paste.ID(args[0])), url.Values{"issuer": {*issuer}, "by": {*by}}, nil, &user); err != nil {
				return err
			}
			return r.print(user, func() {
				if user.By != "" {
					fmt.Println("This user's id was not found, so records that go by the id are not shown.")
				} else if *by != "" {
					fmt.Printf("This user's id is %s.\n", printable(user.User))
				}
				printRevocations(user.Revocations)
			})
		}
		var status node.Status
		if err := r.call(http.MethodGet, "/v1/status", nil, nil, &status); err != nil {
			return err
		}
		var list sourceList
		if err := r.call(http.MethodGet, "/v1/sources", nil, nil, &list); err != nil {
			return err
		}
		return r.print(status, func() { printStatus(status, list.Sources) })
	}
	return command
}

func printStatus(s node.Status, sources []source.Health) {
	state := "ready"
	if !s.Ready {
		state = "not ready"
	} else if s.Stale {
		state = "stale: the store cannot be used"
	}
	rows := [][]string{{"Server", s.Name + ", version " + s.Version}, {"State", state}, {"Records", strconv.Itoa(s.Records)}, {"Policy", s.PolicyVersion}}
	if s.StoreFault != nil {
		rows = append(rows, []string{"Store", s.StoreFault.Detail})
	}
	if reload := s.LastReload; reload != nil {
		if len(reload.Problems) == 0 {
			rows = append(rows, []string{"Reloaded", showTime(reload.At, "")})
		}
		for _, problem := range reload.Problems {
			rows = append(rows, []string{"Reload failed", problem})
		}
		if len(reload.NeedsRestart) > 0 {
			rows = append(rows, []string{"Needs a restart", strings.Join(reload.NeedsRestart, ", ")})
		}
	}
	for _, team := range s.Teams {
		state := fmt.Sprintf("version %s, loaded %s", team.Version, showTime(team.Loaded, ""))
		if team.Version == "" {
			state = "no good file; its hosts get 503"
		}
		rows = append(rows, []string{"Team " + team.Name, state})
		for _, problem := range team.Problems {
			rows = append(rows, []string{"Not loaded", problem})
		}
	}
	for _, issuer := range s.Issuers {
		keys := count(issuer.Keys, "key")
		if issuer.KeysError != "" {
			if !issuer.KeysFetched.IsZero() {
				keys += ", fetched " + showTime(issuer.KeysFetched, "")
			}
			keys += "; the last fetch failed: " + issuer.KeysError
		}
		if len(issuer.KeysSkipped) > 0 {
			keys += fmt.Sprintf(`; %d skipped (see "rescind signing-keys")`, len(issuer.KeysSkipped))
		}
		rows = append(rows, []string{"Issuer " + issuer.Name, keys})
		if issuer.Refresh.Detail != "" { // An earlier release gives none.
			rows = append(rows, []string{"Refresh", issuer.Refresh.Detail})
		}
		if p := issuer.Provider; p != nil {
			rows = append(rows, []string{"Provider", providerState(p)})
		}
	}
	for _, h := range sources {
		rows = append(rows, []string{"Source " + h.Name, sourceState(h)})
	}
	for _, warning := range s.Warnings {
		rows = append(rows, []string{"Warning", warning})
	}
	printTable(rows)
}

func sourceState(h source.Health) string {
	if h.Fails() {
		return h.State + ": " + h.LastError
	}
	return h.State
}

func providerState(p *provider.Status) string {
	state := "no call is pending"
	if p.Pending > 0 {
		state = fmt.Sprintf("%s pending, since %s", count(p.Pending, "call"), showTime(p.OldestPending, ""))
	}
	if p.Problem != "" {
		state += ": " + p.Problem
	}
	if !p.PausedUntil.IsZero() {
		state += "; calls wait until " + showTime(p.PausedUntil, "")
	}
	if p.Refused > 0 && p.LastRefusal != p.Problem {
		state += fmt.Sprintf("; %d refused and tried again, the last because %s", p.Refused, p.LastRefusal)
	}
	if p.Failed > 0 {
		state += fmt.Sprintf(`; %d given up (see "rescind list --provider failed"), the last because %s`, p.Failed, p.LastFailure)
	}
	return state
}

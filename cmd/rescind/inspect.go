package main

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/node"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/source"
)

func inspectCommands() []*cobra.Command {
	return []*cobra.Command{listCommand(), statusCommand(), sessionsCommand(), explainCommand(), signingKeysCommand(), gatewaysCommand(), sourcesCommand(), auditCommand()}
}

func listCommand() *cobra.Command {
	command := &cobra.Command{Use: "list", Short: "List the revocations in force", Args: cobra.NoArgs}
	r := newRemote(command)
	l := newListing(command, 1000, "kind", "issuer", "value", "reason", "provider")
	command.Flags().Lookup("provider").Usage = "only those that are pending, ended or failed at the identity provider"
	lifted := command.Flags().Bool("lifted", false, "list lifted records instead")

	command.RunE = func(*cobra.Command, []string) error {
		all := service.Page{Revocations: []service.Revocation{}}
		// That order reads every record for each page, so a script that pages through them all is spared it.
		newest := strings.Contains(*l.cursor, "-") || (!r.json && *l.cursor == "" && *l.limit > 0)
		err := l.walk(&all.Next, func(query url.Values) (int, string, error) {
			var page service.Page
			query.Set("lifted", strconv.FormatBool(*lifted))
			if newest {
				query.Set("newest", "true")
			}
			err := r.call(http.MethodGet, "/v1/revocations", query, nil, &page)
			all.Revocations, all.Total = append(all.Revocations, page.Revocations...), page.Total
			return len(page.Revocations), page.Next, err
		})
		if err != nil {
			return err
		}
		return r.print(all, func() {
			printRevocations(all.Revocations)
			if all.Next != "" && all.Total != nil {
				fmt.Fprintf(os.Stderr, "These are %d of %d. ", len(all.Revocations), *all.Total)
			}
			mentionMore(all.Next)
		})
	}
	return command
}

func printRevocations(revocations []service.Revocation) {
	if len(revocations) == 0 {
		fmt.Println("No revocations.")
		return
	}
	slices.SortStableFunc(revocations, func(a, b service.Revocation) int { return b.RevokedAt.Compare(a.RevokedAt) })
	rows := [][]string{{"ID", "KIND", "ISSUER", "VALUE", "REJECTS", "REASON", "BY", "KEPT UNTIL"}}
	for _, v := range revocations {
		rows = append(rows, []string{v.ID, string(v.Kind), v.Issuer, subjectName(v), rejects(v) + atProvider(v), v.Reason, v.Actor, showTime(v.ExpiresAt, "for good")})
	}
	printTable(rows)
}

func subjectName(v service.Revocation) string {
	if v.Claim != "" {
		return v.Claim + "=" + v.Value
	}
	return v.Value
}

func rejects(v service.Revocation) string {
	switch {
	case !v.LiftedAt.IsZero():
		return "nothing; lifted " + showTime(v.LiftedAt, "")
	case v.Sessionless:
		return "without a session, issued up to " + showTime(v.Before, "")
	case v.Logins:
		return "logins up to " + showTime(v.Before, "")
	case v.Refresh:
		return "until refreshed, issued up to " + showTime(v.Before, "")
	case !v.Before.IsZero():
		return "issued up to " + showTime(v.Before, "")
	case v.Version != 0:
		return fmt.Sprint("below version ", v.Version)
	case !v.Until.IsZero():
		return "all, until " + showTime(v.Until, "")
	}
	return "all"
}

func atProvider(v service.Revocation) string {
	if v.Provider == nil {
		return ""
	}
	return "; " + v.Provider.State + " at the provider"
}

func statusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status [USER]",
		Short: "Show the server's state, or what is in force against a user",
		Args:  cobra.MaximumNArgs(1),
	}
	r := newRemote(command)
	issuer := command.Flags().String("issuer", "", "the user's issuer, if the policy has several")
	by := command.Flags().String("by", "", "the `claim` that USER is of, as in email")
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
		return r.print(status, func() { printStatus(status) })
	}
	return command
}

func printStatus(s node.Status) {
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
	printTable(rows)
}

func providerState(p *provider.Status) string {
	state := "no call is pending"
	if p.Pending > 0 {
		state = fmt.Sprintf("%s pending, since %s", count(p.Pending, "call"), showTime(p.OldestPending, ""))
	}
	if p.Problem != "" {
		state += ": " + p.Problem
	}
	if p.Failed > 0 {
		state += fmt.Sprintf(`; %d given up (see "rescind list --provider failed"), the last because %s`, p.Failed, p.LastFailure)
	}
	return state
}

func gatewaysCommand() *cobra.Command {
	command := &cobra.Command{Use: "gateways", Short: "List the gateways that a revocation waits for", Args: cobra.NoArgs}
	r := newRemote(command)
	command.RunE = func(*cobra.Command, []string) error {
		var reply struct {
			Gateways []fleet.GatewayStatus `json:"gateways"`
		}
		if err := r.call(http.MethodGet, "/v1/gateways", nil, nil, &reply); err != nil {
			return err
		}
		return r.print(reply, func() {
			rows := [][]string{{"NAME", "TYPE", "LAG", "POLICY", "LAST HEARD"}}
			for _, g := range reply.Gateways {
				lag := time.Duration(g.LagMillis) * time.Millisecond
				rows = append(rows, []string{g.Name, g.Type, lag.String(), g.PolicyVersion, showTime(g.LastHeard, "")})
			}
			printTable(rows)
		})
	}
	return command
}

func sourcesCommand() *cobra.Command {
	command := &cobra.Command{Use: "sources", Short: "Show the health of the policy's sources, as this server knows it", Args: cobra.NoArgs}
	r := newRemote(command)
	command.RunE = func(*cobra.Command, []string) error {
		var reply struct {
			Sources []source.Health `json:"sources"`
		}
		if err := r.call(http.MethodGet, "/v1/sources", nil, nil, &reply); err != nil {
			return err
		}
		return r.print(reply, func() {
			rows := [][]string{{"NAME", "TYPE", "STATE", "LAST EVENT", "CHANGES", "ERRORS", "LAST ERROR"}}
			for _, h := range reply.Sources {
				rows = append(rows, []string{h.Name, string(h.Type), h.State, showTime(h.LastEvent, ""), strconv.Itoa(h.Changes), strconv.Itoa(h.Errors), h.LastError})
			}
			printTable(rows)
		})
	}
	return command
}

func healthCommand() *cobra.Command {
	command := &cobra.Command{Use: "health", Short: "Succeed if the server is alive; for containers, which have no curl", Args: cobra.NoArgs}
	r := newRemote(command)
	r.keyless = true
	ready := command.Flags().Bool("ready", false, "succeed only if it also has its list and keys, and is not shutting down")
	command.RunE = func(*cobra.Command, []string) error {
		path := "/healthz"
		if *ready {
			path = "/readyz"
		}
		var reply map[string]string
		if err := r.call(http.MethodGet, path, nil, nil, &reply); err != nil {
			return err
		}
		return r.print(reply, func() { fmt.Println(printable(reply["status"])) })
	}
	return command
}

package main

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/source"
)

func inspectCommands() []*cobra.Command {
	return []*cobra.Command{listCommand(), statusCommand(), sessionsCommand(), explainCommand(), signingKeysCommand(), gatewaysCommand(), sourcesCommand(), auditCommand()}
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
			for _, g := range reply.Gateways {
				for _, problem := range g.Problems {
					fmt.Printf("Problem in %s: %s\n", printable(g.Name), printable(problem))
				}
			}
			if slices.ContainsFunc(reply.Gateways, func(g fleet.GatewayStatus) bool { return g.Type == fleet.Unknown }) {
				fmt.Println("\n" + fleet.UnknownNote)
			}
		})
	}
	command.AddCommand(forgetCommand())
	return command
}

func forgetCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "forget NAME",
		Short: "Stop waiting for a silent gateway that you know to be dead",
		Args:  cobra.ExactArgs(1),
	}
	r := newRemote(command)
	note := command.Flags().String("note", "", "why, for the audit trail")
	command.RunE = func(_ *cobra.Command, args []string) error {
		var reply service.Forgotten
		if err := r.call(http.MethodDelete, "/v1/gateways/"+pathSegment(args[0]), url.Values{"note": {*note}}, nil, &reply); err != nil {
			return err
		}
		return r.print(reply, func() {
			fmt.Printf("Revocations no longer wait for %s. If it is not dead, it can admit revoked tokens until %s.\n", printable(args[0]), showTime(reply.Until, ""))
		})
	}
	return command
}

type sourceList struct {
	Sources []source.Health `json:"sources"`
}

func sourcesCommand() *cobra.Command {
	command := &cobra.Command{Use: "sources", Short: "Show the health of the policy's sources, as this server knows it", Args: cobra.NoArgs}
	r := newRemote(command)
	command.RunE = func(*cobra.Command, []string) error {
		var reply sourceList
		if err := r.call(http.MethodGet, "/v1/sources", nil, nil, &reply); err != nil {
			return err
		}
		return r.print(reply, func() {
			rows := [][]string{{"NAME", "TYPE", "STATE", "LAST EVENT", "CHANGES", "ERRORS", "LAST ERROR"}}
			for _, h := range reply.Sources {
				rows = append(rows, []string{h.Name, string(h.Type), h.State, showTime(h.LastEvent, ""), strconv.Itoa(h.Changes), strconv.Itoa(h.Errors), lastError(h)})
			}
			printTable(rows)
			for _, h := range reply.Sources {
				if h.Table != nil {
					fmt.Printf("\n%s: %s\n", h.Name, strings.Join(describeTable(h.Table), "\n  "))
				}
			}
		})
	}
	return command
}

func describeTable(t *source.TableHealth) []string {
	lines := []string{fmt.Sprintf("Last read %s. A change can go unnoticed for %s.", showTime(t.LastReading, ""), time.Duration(t.DelayMillis)*time.Millisecond)}
	if !t.WatchedSince.IsZero() {
		lines = append(lines, fmt.Sprintf("It watches %s, since %s.", count(t.Users, "user"), showTime(t.WatchedSince, "")))
	}
	if !t.NextFullReading.IsZero() {
		lines = append(lines, fmt.Sprintf("Only a full reading finds a deleted row, or a change behind the cursor. The next is due %s.", showTime(t.NextFullReading, "")))
	}
	return append(lines, t.Notes...)
}

// lastError marks one that is over, which would otherwise read as something to do.
func lastError(h source.Health) string {
	if h.LastError != "" && h.Works() {
		return "(over; last at " + showTime(h.LastErrorAt, "") + ") " + h.LastError
	}
	return h.LastError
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

package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/session"
)

func sessionsCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "sessions USER",
		Short:   "List a user's devices, or end one",
		Example: "  rescind sessions 42\n  rescind sessions 42 --end 5b0c1d7e9a2f4c68e3d1b7a0",
		Args:    cobra.ExactArgs(1),
	}
	r := newRemote(command)
	issuer := command.Flags().String("issuer", "", "the user's issuer, if the policy has several")
	end := command.Flags().String("end", "", "revoke the session with this `id`")
	wait := waitFlag(command)
	command.RunE = func(_ *cobra.Command, args []string) error {
		query := url.Values{"user": {paste.ID(args[0])}, "issuer": {*issuer}}
		if command.Flags().Changed("end") {
			return r.revoke(http.MethodDelete, "/v1/sessions/"+pathSegment(*end), query, *wait, nil, nil)
		}
		var devices session.Devices
		if err := r.call(http.MethodGet, "/v1/sessions", query, nil, &devices); err != nil {
			return err
		}
		if !devices.Tracking {
			return errors.New("sessions are not tracked; add sessions: {} to the policy")
		}
		return r.print(devices, func() { printDevices(devices.Sessions) })
	}
	return command
}

func printDevices(devices []session.Device) {
	if len(devices) == 0 {
		fmt.Println("No sessions.")
		return
	}
	rows := [][]string{{"ID", "FIRST SEEN", "LAST SEEN", "ENDED", "NETWORK", "USER AGENT"}}
	for _, d := range devices {
		rows = append(rows, []string{d.ID, showTime(d.FirstSeen, ""), showTime(d.LastSeen, ""), d.EndedReason, d.Network, d.UserAgent})
	}
	printTable(rows)
}

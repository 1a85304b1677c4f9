package main

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/api"
)

func signingKeysCommand() *cobra.Command {
	command := &cobra.Command{Use: "signing-keys", Short: "List each issuer's keys, and those that were skipped", Args: cobra.NoArgs}
	r := newRemote(command)
	refresh := command.Flags().Bool("refresh", false, "fetch the published keys first; needs a writer's key")
	command.RunE = func(*cobra.Command, []string) error {
		method := http.MethodGet
		if *refresh {
			method = http.MethodPost
		}
		var reply struct {
			Issuers []api.IssuerKeys `json:"issuers"`
		}
		if err := r.call(method, "/v1/signing-keys", nil, nil, &reply); err != nil {
			return err
		}
		if err := r.print(reply, func() { printSigningKeys(reply.Issuers) }); err != nil {
			return err
		}
		for _, issuer := range reply.Issuers {
			if *refresh && issuer.Error != "" {
				return fmt.Errorf("the keys of %s were not fetched, and are as before", issuer.Name)
			}
		}
		return nil
	}
	return command
}

func printSigningKeys(issuers []api.IssuerKeys) {
	rows := [][]string{{"ISSUER", "KID", "FINGERPRINT", "TYPE", "STATE"}}
	for _, issuer := range issuers {
		for _, key := range issuer.Keys {
			state := "accepted"
			if key.Revoked {
				state = "revoked"
			}
			rows = append(rows, []string{issuer.Name, key.ID, key.Fingerprint, key.Type, state})
		}
	}
	printTable(rows)
	for _, issuer := range issuers {
		for _, cause := range issuer.Skipped {
			fmt.Printf("%s: skipped %s\n", issuer.Name, printable(cause))
		}
		if issuer.Error != "" {
			fmt.Printf("%s: the last fetch failed: %s\n", issuer.Name, printable(issuer.Error))
		}
	}
}

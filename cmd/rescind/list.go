package main

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/service"
)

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

package main

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/audit"
)

func auditCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "audit",
		Short:   "Search the audit trail, newest first",
		Example: "  rescind audit --user 42\n  rescind audit --risk HIGH_RISK --since 7d --json",
		Args:    cobra.NoArgs,
	}
	r := newRemote(command)
	l := newListing(command, 100, "event", "user", "actor", "reason", "risk", "issuer", "record", "request-id", "since", "until")
	command.Flags().Lookup("user").Usage = "only those about this user, by id or by pseudonym"
	command.Flags().Lookup("since").Usage = "only those from this time on, or within this long, as in 7d"
	command.Flags().Lookup("until").Usage = "only those up to this time, or at least this old"

	command.RunE = func(*cobra.Command, []string) error {
		all := audit.Page{Events: []*audit.Event{}}
		err := l.walk(&all.Next, func(query url.Values) (int, string, error) {
			var page audit.Page
			err := r.call(http.MethodGet, "/v1/audit", query, nil, &page)
			all.Events = append(all.Events, page.Events...)
			return len(page.Events), page.Next, err
		})
		if err != nil {
			return err
		}
		return r.print(all, func() {
			rows := [][]string{{"TIME", "EVENT", "RESULT", "RISK", "ACTOR", "USER", "REASON", "RECORDS", "WRITE", "HIT"}}
			for _, e := range all.Events {
				hit := ""
				if e.Matched != nil {
					hit = strconv.Itoa(*e.Matched)
				}
				rows = append(rows, []string{showTime(e.At, ""), string(e.Event), e.Result, string(e.Risk), e.Actor, e.User, e.Reason, recordsOf(e), e.Write, hit})
			}
			printTable(rows)
			mentionMore(all.Next)
		})
	}
	return command
}

// recordsOf names an event's records, or counts those of an import.
func recordsOf(e *audit.Event) string {
	var records []string
	for _, written := range e.Records {
		records = append(records, strings.TrimSpace(string(written.Kind)+" "+written.Value))
	}
	var batch struct{ Records map[string]int }
	if records == nil && json.Unmarshal(e.Metadata, &batch) == nil {
		for _, kind := range slices.Sorted(maps.Keys(batch.Records)) {
			records = append(records, count(batch.Records[kind], kind+" record"))
		}
	}
	return strings.Join(records, ", ")
}

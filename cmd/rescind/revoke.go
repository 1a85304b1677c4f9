package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/client"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/revocation"
)

func revokeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "revoke KIND [VALUE]",
		Short: "Revoke tokens, and wait until every gateway rejects them",
		Example: `  rescind revoke token - < token.jwt        one token, given whole
  rescind revoke token 7f3a9c               one token, by its id
  rescind revoke session s-81               every token of a session
  rescind revoke user 42 --reason password_change
                                            the user's tokens so far; later logins work
  rescind revoke user 42 --reason role_change
                                            the user's tokens so far; a refresh works
  rescind revoke version 42 --version 3     the user's tokens below version 3
  rescind revoke ban 42 --until 2030-01-31T00:00:00Z
                                            the user's tokens, later logins too
  rescind revoke claim acme --claim tenant  tokens so far whose tenant is acme
  rescind revoke issuer shop                every token so far`,
		Args:              cobra.RangeArgs(1, 2),
		ValidArgsFunction: completeKind,
	}
	r := newRemote(command)
	var request service.Request
	finish := requestFlags(command, &request)
	wait := waitFlag(command)

	command.RunE = func(_ *cobra.Command, args []string) error {
		if request.Kind = revocation.Kind(args[0]); !slices.Contains(service.Kinds, request.Kind) {
			return usageError("KIND must be one of %v", service.Kinds)
		}
		switch {
		case request.Kind == revocation.Version && request.Version == "":
			return usageError("kind version needs a version: give the lowest that is still valid, as in --version 3")
		case request.Kind == revocation.Claim && request.Claim == "":
			return usageError("kind claim needs a claim: give its name, as in --claim tenant")
		}
		if len(args) == 2 {
			if err := setValue(&request, args[1]); err != nil {
				return err
			}
		}
		if err := finish(); err != nil {
			return err
		}
		return r.write("Revoked", http.MethodPost, "/v1/revocations", url.Values{}, *wait, request)
	}
	return command
}

// requestFlags adds flags for a request's fields. The function that it returns completes the request.
func requestFlags(command *cobra.Command, request *service.Request) func() error {
	flags := command.Flags()
	flags.StringVar(&request.Issuer, "issuer", "", "the issuer's `name`, if the policy has several")
	flags.StringVar(&request.Reason, "reason", "", "one of: "+strings.Join(config.Reasons, ", "))
	flags.StringVar((*string)(&request.Version), "version", "", "kind version: the lowest `number` that is still valid")
	flags.StringVar(&request.Claim, "claim", "", "kind claim: the claim's `name`")
	flags.StringVar((*string)(&request.Before), "before", "", "kinds user, claim and issuer: the cut-off `time` (default now)")
	flags.StringVar((*string)(&request.Until), "until", "", "kind ban: the `time` at which it ends (default never)")
	metadata := flags.StringArray("metadata", nil, "a `name=value` to keep with the record; may be repeated")
	return func() (err error) {
		request.Metadata, err = pairsAsJSON(*metadata)
		return err
	}
}

func setValue(request *service.Request, arg string) (err error) {
	switch {
	case arg == "-" && request.Kind == revocation.Token:
		request.Token, err = stdinToken()
		return err
	case arg == "-":
		if arg, err = stdinText(); err != nil {
			return err
		}
		if strings.Contains(arg, "\n") {
			return usageError("standard input has more than one line; revoke takes one value, and import a list")
		}
	case !utf8.ValidString(arg):
		return usageError("VALUE is not UTF-8")
	}
	request.Value = service.Text(arg)
	return nil
}

func pairsAsJSON(pairs []string) (json.RawMessage, error) {
	if len(pairs) == 0 {
		return nil, nil
	}
	object := map[string]string{}
	for _, pair := range pairs {
		name, value, ok := strings.Cut(pair, "=")
		if !ok {
			return nil, usageError("--metadata takes name=value")
		}
		object[name] = value
	}
	return json.Marshal(object)
}

func liftCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "lift ID",
		Short: "End a revocation, by the id that revoke and list show",
		Args:  cobra.ExactArgs(1),
	}
	r := newRemote(command)
	wait := waitFlag(command)
	note := command.Flags().String("note", "", "why, for the audit trail")
	command.RunE = func(_ *cobra.Command, args []string) error {
		if _, err := record.ParseID(args[0]); err != nil {
			return usageError("ID is a record's own id, of 24 hexadecimal digits; find it with: rescind list --value USER")
		}
		return r.write("Lifted", http.MethodDelete, "/v1/revocations/"+pathSegment(args[0]), url.Values{"note": {*note}}, *wait, nil)
	}
	return command
}

// pathSegment also escapes dots, so that ".." stays a value.
func pathSegment(text string) string {
	return strings.ReplaceAll(url.PathEscape(text), ".", "%2E")
}

func waitFlag(command *cobra.Command) *bool {
	return command.Flags().Bool("wait", true, "wait for every gateway, and not only for the store")
}

// write makes a call that is answered with a receipt.
func (r *remote) write(done, method, path string, query url.Values, wait bool, body any) error {
	var receipt service.Receipt
	query.Set("wait", strconv.FormatBool(wait))
	err := r.call(method, path, query, body, &receipt)
	if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Status == http.StatusBadRequest {
		return usageError("%w", err)
	} else if err != nil {
		return err
	}
	err = r.print(receipt, func() {
		fmt.Printf("%s %s; confirmed by %d of %s.\n", done, receipt.ID, receipt.Gateways.Confirmed, count(receipt.Gateways.Total, "gateway"))
		printProvider(receipt.Provider)
		if receipt.Warning != "" {
			fmt.Fprintln(os.Stderr, receipt.Warning)
		}
	})
	if err != nil || !wait {
		return err
	}
	return unconfirmed(receipt)
}

func printProvider(outcome *provider.Outcome) {
	switch {
	case outcome == nil:
	case outcome.State == record.Ended:
		fmt.Println("Ended at the identity provider too.")
	case outcome.State == record.Failed:
		fmt.Printf("Not ended at the identity provider, and given up: %s.\n", printable(outcome.Problem))
	case outcome.Problem != "":
		fmt.Printf("Pending at the identity provider, and tried again until it works: %s.\n", printable(outcome.Problem))
	default:
		fmt.Println(`Pending at the identity provider; "rescind status" shows when that is done.`)
	}
}

func unconfirmed(receipt service.Receipt) error {
	if receipt.Confirmed {
		return nil
	}
	return &exitError{exitUnconfirmed, fmt.Errorf("stored, but not confirmed by: %s", printable(strings.Join(receipt.Gateways.Pending, ", ")))}
}

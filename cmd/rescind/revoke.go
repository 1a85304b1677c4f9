package main

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/paste"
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
  rescind revoke user alice@example.com --by email
                                            the user who has that address
  rescind revoke ban 42 --until 7d          the user's tokens, later logins too
  rescind revoke claim acme --claim tenant  tokens so far whose tenant is acme
  rescind revoke issuer shop                every token so far
  rescind revoke signing-key k1             every token that this key verifies`,
		Args: func(command *cobra.Command, args []string) error {
			if len(args) > 2 && paste.HasToken(strings.Join(args, " ")) {
				return nil // It is a header that was pasted without quotes.
			}
			return cobra.RangeArgs(1, 2)(command, args)
		},
		ValidArgsFunction: completeKind,
	}
	r := newRemote(command)
	var request service.Request
	finish := requestFlags(command, &request)
	wait, yes := waitFlag(command), yesFlag(command)

	command.RunE = func(_ *cobra.Command, args []string) error {
		if request.Kind = service.TypedKind(args[0]); !slices.Contains(service.Kinds, request.Kind) {
			return usageError("KIND must be one of %v", service.Kinds)
		}
		switch {
		case request.Kind == revocation.Version && request.Version == "":
			return usageError("kind version needs a version: give the lowest that is still valid, as in --version 3")
		case request.Kind == revocation.Claim && request.Claim == "":
			return usageError("kind claim needs a claim: give its name, as in --claim tenant")
		}
		if len(args) > 1 {
			if err := setValue(&request, strings.Join(args[1:], " ")); err != nil {
				return err
			}
		}
		notes, err := finish(time.Local)
		if err != nil {
			return err
		}
		if err := askFirst(massLogoutEffect(request), *yes); err != nil {
			return err
		}
		return r.revoke(http.MethodPost, "/v1/revocations", url.Values{}, *wait, request, notes)
	}
	return command
}

// requestFlags adds flags for a request's fields. The function that it returns completes the
// request, and says how it has read the times.
func requestFlags(command *cobra.Command, request *service.Request) func(*time.Location) ([]string, error) {
	flags := command.Flags()
	flags.StringVar(&request.Issuer, "issuer", "", "the issuer's `name`, if the policy has several")
	flags.StringVar(&request.Reason, "reason", "", "one of: "+strings.Join(config.Reasons, ", "))
	flags.StringVar((*string)(&request.Version), "version", "", "kind version: the lowest `number` that is still valid")
	flags.StringVar(&request.Claim, "claim", "", "kind claim: the claim's `name`")
	flags.StringVar((*string)(&request.Before), "before", "", "kinds user, claim and issuer: the cut-off `time`, as in 2030-01-31 or \"2h ago\" (default now)")
	flags.StringVar((*string)(&request.Until), "until", "", "kind ban: the `time` at which it ends, as in 2030-01-31 or 7d (default never)")
	flags.StringVar(&request.By, "by", "", "kinds user and ban: the `claim` that the value is of, as in email, or username for Keycloak")
	flags.BoolVar(&request.Exact, "exact", false, "take the value as it is, with any space or quotes around it")
	metadata := flags.StringArray("metadata", nil, "a `name=value` to keep with the record; may be repeated")
	return func(zone *time.Location) (notes []string, err error) {
		if strings.EqualFold(string(request.Before), "now") {
			request.Before = "" // The server's clock decides.
		}
		if notes, err = request.ResolveTimes(time.Now().In(zone)); err != nil {
			return nil, usageError("%w", err)
		}
		request.Metadata, err = pairsAsJSON(*metadata)
		return notes, err
	}
}

func setValue(request *service.Request, arg string) (err error) {
	switch {
	case arg == "-" && request.Kind == revocation.Token:
		request.Token, err = stdinText()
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

// pathSegment also escapes dots, so that ".." stays a value.
func pathSegment(text string) string {
	return strings.ReplaceAll(url.PathEscape(text), ".", "%2E")
}

package main

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/service"
)

func explainCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "explain [TOKEN]",
		Short:   "Say what a gateway makes of a request now, and why",
		Long:    "Say what a gateway makes of a request now, and why. TOKEN may be - for standard input.",
		Example: "  rescind explain - --path /orders < token.jwt",
		Args:    cobra.MaximumNArgs(1),
	}
	r := newRemote(command)
	var question service.Question
	flags := command.Flags()
	flags.StringVar(&question.Path, "path", "/", "the request's `path` and query, or its whole URL")
	flags.StringVar(&question.Method, "method", "GET", "the request's `method`")
	flags.StringVar(&question.Host, "host", "", "the request's `host`")
	headers := flags.StringArrayP("header", "H", nil, "a `name: value` to send; may be repeated")
	command.RunE = func(_ *cobra.Command, args []string) (err error) {
		if len(args) == 1 {
			question.Token = args[0]
		}
		if question.Token == "-" {
			if question.Token, err = stdinToken(); err != nil {
				return err
			}
		}
		if question.Headers, err = parseHeaders(*headers); err != nil {
			return err
		}
		var e service.Explanation
		if err := r.call(http.MethodPost, "/v1/explain", nil, question, &e); err != nil {
			return err
		}
		return r.print(e, func() { printExplanation(e) })
	}
	return command
}

func parseHeaders(lines []string) (map[string]string, error) {
	headers := map[string]string{}
	for _, line := range lines {
		name, value, ok := strings.Cut(line, ":")
		if _, repeated := headers[name]; !ok || repeated {
			return nil, usageError(`--header takes "name: value", once for each name`)
		}
		headers[name] = strings.TrimSpace(value)
	}
	return headers, nil
}

func printExplanation(e service.Explanation) {
	switch {
	case e.Shadow:
		fmt.Printf("Admitted by shadow mode. It would be rejected: %s.\n\n", e.Reason)
	case e.Allow:
		fmt.Print("Admitted.\n\n")
	default:
		fmt.Printf("Rejected with %d: %s.\n\n", e.Status, e.Reason)
	}
	var rows [][]string
	for _, step := range e.Steps {
		rows = append(rows, []string{step.Step, step.Result, step.Detail})
	}
	printTable(rows)
	if v := e.Record; v != nil {
		fmt.Println()
		printTable([][]string{
			{"Record", v.ID}, {"Kind", strings.TrimSpace(string(v.Kind) + " " + v.Claim)}, {"Value", v.Value}, {"Rejects", rejects(*v)},
			{"Made by", v.Actor}, {"At", showTime(v.RevokedAt, "")}, {"Reason", v.Reason}, {"Metadata", string(v.Metadata)},
		})
	}
}

// Command rescind is the revocation server and its command-line client.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/node"
	"github.com/rescind/rescind/internal/paste"
)

// Exit codes.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitUnconfirmed = 3
)

// An exitError ends the program with a code other than exitFailed.
type exitError struct {
	code int
	error
}

func usageError(format string, args ...any) error {
	return &exitError{exitUsage, fmt.Errorf(format, args...)}
}

func main() {
	root := &cobra.Command{
		Use:           "rescind",
		Short:         "Rescind rejects revoked JWTs at the gateway",
		Version:       node.Version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	// Whatever fails before a command starts is a fault in the command line.
	code := exitUsage
	root.PersistentPreRun = func(*cobra.Command, []string) { code = exitFailed }
	root.SetVersionTemplate("rescind {{.Version}}\n")
	cobra.EnableCommandSorting = false
	root.AddCommand(initCommand(), serveCommand(), validateCommand(), testCommand(), proveCommand(), revokeCommand(), undoCommand(), liftCommand())
	root.AddCommand(inspectCommands()...)
	root.AddCommand(exportCommand(), importCommand(), pluginCommand(), healthCommand(), versionCommand())
	addCompletions(root)

	root.SetArgs(withDashedID(root, os.Args[1:]))
	command, err := root.ExecuteC()
	if err == nil {
		return
	}
	if exit, ok := errors.AsType[*exitError](err); ok {
		code = exit.code
	}
	message := err.Error()
	if paste.HasToken(message) {
		message = "the command line has a token where none belongs; to revoke it: rescind revoke token - < token.jwt"
	}
	fmt.Fprintln(os.Stderr, message)
	if code == exitUsage {
		fmt.Fprintf(os.Stderr, "See '%s --help'.\n", command.CommandPath())
	}
	os.Exit(code)
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run:   func(*cobra.Command, []string) { fmt.Println("rescind", node.Version()) },
	}
}

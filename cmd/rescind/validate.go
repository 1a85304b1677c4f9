package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/config"
)

func configFlag(command *cobra.Command) *string {
	return command.Flags().StringP("config", "c", "rescind.yaml", "the policy `file`")
}

func validateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "validate [FILE]",
		Short: "Check a policy file, and report every problem with its line",
		Args:  cobra.MaximumNArgs(1),
	}
	path := configFlag(command)
	command.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) == 1 {
			*path = args[0]
		}
		c, err := config.Load(*path)
		if err != nil {
			return err
		}
		for _, warning := range c.Warnings {
			fmt.Fprintln(os.Stderr, "warning:", warning)
		}
		fmt.Printf("The policy is valid: %s, %s, version %s.\n",
			count(len(c.Policy.Issuers), "issuer"), count(len(c.Policy.Routes), "route"), c.Policy.Version)
		for _, issuer := range c.Policy.Issuers {
			fmt.Printf("Issuer %s: %s\n", issuer.Name, c.Refresh(issuer.Name).Detail)
		}
		return nil
	}
	return command
}

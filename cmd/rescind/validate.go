package main

import (
	"fmt"
	"os"
	"slices"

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
	withoutSecrets := command.Flags().Bool("without-secrets", false, "leave a setting unchecked if its variable or file is not there, as in a pipeline")
	command.RunE = func(_ *cobra.Command, args []string) (err error) {
		if len(args) == 1 {
			*path = args[0]
		}
		var c *config.Config
		var unchecked config.Unchecked
		if *withoutSecrets {
			c, unchecked, err = config.LoadWithoutSecrets(*path)
		} else {
			c, err = config.Load(*path)
		}
		printProblems("not checked:", slices.Concat(unchecked.Others, unchecked.Secrets))
		if err != nil {
			return err
		}
		printProblems("warning:", c.Warnings)
		printValid(c, unchecked)
		for _, issuer := range c.Policy.Issuers {
			fmt.Printf("Issuer %s: %s\n", issuer.Name, c.Refresh(issuer.Name).Detail)
		}
		return nil
	}
	return command
}

func printValid(c *config.Config, unchecked config.Unchecked) {
	verdict, parts := "The policy is valid", count(len(c.Policy.Issuers), "issuer")+", "+count(len(c.Policy.Routes), "route")
	if n := len(unchecked.Secrets) + len(unchecked.Others); n > 0 {
		verdict += fmt.Sprintf(", apart from %s that could not be checked", count(n, "setting"))
	}
	if len(unchecked.Others) == 0 {
		parts += ", version " + c.Policy.Version
	}
	fmt.Printf("%s: %s.\n", verdict, parts)
}

func printProblems(label string, problems config.Problems) {
	for _, problem := range problems {
		fmt.Fprintln(os.Stderr, label, problem)
	}
}

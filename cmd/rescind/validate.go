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

const teamFlagUsage = "the policy file is a team's, and is read without the main file"

// loadPolicy reads a main file with its teams' files, or one team's file. A problem in any of them is an error.
func loadPolicy(path string, isTeams, withoutSecrets bool) (c *config.Config, unchecked config.Unchecked, err error) {
	switch {
	case isTeams:
		return config.LoadTeam(path, withoutSecrets)
	case withoutSecrets:
		c, unchecked, err = config.LoadWithoutSecrets(path)
	default:
		c, err = config.Load(path)
	}
	if err != nil {
		if _, _, asTeams := config.LoadTeam(path, withoutSecrets); asTeams == nil {
			err = fmt.Errorf("%w\nIf this is a team's file, add --team", err)
		}
		return nil, unchecked, err
	}
	var problems config.Problems
	for _, t := range c.Teams {
		problems = append(problems, t.Problems...)
	}
	if problems != nil {
		return nil, unchecked, problems
	}
	return c, unchecked, nil
}

func validateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "validate [FILE]",
		Short: "Check a policy file, and report every problem with its line",
		Args:  cobra.MaximumNArgs(1),
	}
	path := configFlag(command)
	withoutSecrets := command.Flags().Bool("without-secrets", false, "leave a setting unchecked if its variable or file is not there, as in a pipeline")
	isTeams := command.Flags().Bool("team", false, teamFlagUsage)
	command.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) == 1 {
			*path = args[0]
		}
		c, unchecked, err := loadPolicy(*path, *isTeams, *withoutSecrets)
		printProblems("not checked:", slices.Concat(unchecked.Others, unchecked.Secrets))
		if err != nil {
			return err
		}
		printProblems("warning:", c.Warnings)
		for _, t := range c.Teams {
			warnings, _ := t.Warnings()
			printProblems("warning:", warnings)
		}
		printValid(c, unchecked, *isTeams)
		for _, t := range c.Policy.Teams {
			fmt.Printf("Team %s: %s, version %s.\n", t.Name, count(len(t.Routes), "route"), t.Version)
		}
		for _, issuer := range c.Policy.Issuers {
			if _, isOwn := c.Issuers[issuer.Name]; isOwn {
				fmt.Printf("Issuer %s: %s\n", issuer.Name, c.Refresh(issuer.Name).Detail)
			}
		}
		return nil
	}
	return command
}

func printValid(c *config.Config, unchecked config.Unchecked, isTeams bool) {
	verdict, parts := "The policy is valid", count(len(c.Issuers), "issuer")+", "+count(len(c.Policy.Routes), "route")
	if isTeams {
		verdict = "The team's file is valid by itself"
	} else if c.Teams != nil {
		parts += ", " + count(len(c.Teams), "team")
	}
	if n := len(unchecked.Secrets) + len(unchecked.Others); n > 0 {
		verdict += fmt.Sprintf(", apart from %s that could not be checked", count(n, "setting"))
	}
	if len(unchecked.Others) == 0 && !isTeams { // A team's version also has what it takes from the main file.
		parts += ", version " + c.Policy.Version
	}
	fmt.Printf("%s: %s.\n", verdict, parts)
}

func printProblems(label string, problems config.Problems) {
	for _, problem := range problems {
		fmt.Fprintln(os.Stderr, label, problem)
	}
}

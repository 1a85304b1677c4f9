package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/policytest"
)

func testCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "test FILE",
		Short: "Hold a policy to your own test cases, with no server, gateway or secret",
		Long: `Hold a policy to your own test cases, with no server, gateway or secret. The file is like this:

  cases:
    - name: a revoked user is rejected
      claims: {sub: alice}
      revocations: [{kind: user, value: alice}]
      request: GET /orders
      expect: user_revoked   # Or allow.`,
		Example: "  rescind test cases.yaml --config rescind.yaml",
		Args:    cobra.ExactArgs(1),
	}
	path := configFlag(command)
	isTeams := command.Flags().Bool("team", false, teamFlagUsage)
	command.RunE = func(_ *cobra.Command, args []string) error {
		c, unchecked, err := loadPolicy(*path, *isTeams, true)
		if err != nil {
			return err
		}
		printProblems("warning: this may change a verdict:", unchecked.Others)
		results, err := policytest.Run(args[0], c)
		if err != nil {
			return err
		}
		failed := 0
		for _, result := range results {
			if result.Got == result.Want {
				fmt.Println("pass ", printable(result.Name))
				continue
			}
			failed++
			fmt.Printf("FAIL  %s\n\n%s:%d: expected %s, and got %s.\n", printable(result.Name), args[0], result.Line, result.Want, result.Got)
			printExplanation(*result.Explanation)
			fmt.Println()
		}
		if failed > 0 {
			return fmt.Errorf("%d of %s failed", failed, count(len(results), "case"))
		}
		fmt.Printf("\n%s passed.\n", count(len(results), "case"))
		return nil
	}
	return command
}

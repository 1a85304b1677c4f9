package main

import (
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// flagLike is what a flag looks like even when it is mistyped. No random id does.
var flagLike = regexp.MustCompile(`^(-[a-zA-Z]?|--?[a-z]+(-[a-z]+)*(=.*)?)$`)

// withDashedID lets the id that follows "revoke KIND", "status" or "sessions" start with a dash, as
// Keycloak's session ids may. It moves that behind "--".
func withDashedID(root *cobra.Command, args []string) []string {
	if len(args) == 0 || slices.Contains(args, "--") || !slices.Contains([]string{"revoke", "status", "sessions"}, args[0]) {
		return args
	}
	command, _, _ := root.Find(args[:1]) // It is one of those.
	for i, arg := range args {
		isValue := false
		if i > 0 && strings.HasPrefix(args[i-1], "--") {
			flag := command.Flags().Lookup(args[i-1][2:])
			isValue = flag != nil && flag.NoOptDefVal == ""
		}
		if strings.HasPrefix(arg, "-") && !flagLike.MatchString(arg) && !isValue {
			return append(slices.Delete(slices.Clone(args), i, i+1), "--", arg)
		}
	}
	return args
}

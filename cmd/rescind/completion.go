package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/starter"
)

// addCompletions teaches the shell the values of flags, by their names, and keeps it from
// offering files where none is meant.
func addCompletions(root *cobra.Command) {
	choices := map[string][]string{
		"kind": words(service.Kinds), "reason": config.Reasons, "event": words(config.Events), "risk": words(config.Risks),
		"app": starter.Recipes(), "preset": append(config.Presets(), "none"), "gateway": {string(starter.Envoy), string(starter.Traefik)}, "log-format": {"text", "json"},
	}
	for _, command := range root.Commands() {
		for flag, values := range choices {
			// It fails only if the command has no such flag.
			_ = command.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp))
		}
		if command.ValidArgsFunction == nil && !strings.Contains(command.Use, "FILE") {
			command.ValidArgsFunction = cobra.NoFileCompletions
		}
	}
}

func completeKind(_ *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	return slices.DeleteFunc(words(service.Kinds), func(kind string) bool {
		return len(args) > 0 || !strings.HasPrefix(kind, typed)
	}), cobra.ShellCompDirectiveNoFileComp
}

func words[T any](values []T) []string {
	texts := make([]string, len(values))
	for i, value := range values {
		texts[i] = fmt.Sprint(value)
	}
	return texts
}

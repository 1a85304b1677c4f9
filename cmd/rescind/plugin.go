package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/starter"
)

func pluginCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "plugin",
		Short: "Write this release's Traefik plugin into plugins-local",
		Long:  "Write this release's Traefik plugin into plugins-local, under Traefik's working directory. It replaces no other copy.",
		Args:  cobra.NoArgs,
	}
	dir := command.Flags().String("dir", ".", "Traefik's working `folder`")
	command.RunE = func(*cobra.Command, []string) error {
		folder := filepath.Join(*dir, starter.PluginFolder)
		if starter.AreWritten(*dir, starter.PluginFiles()) { // As when an init container runs again.
			fmt.Printf("%s is this release's plugin already.\n", folder)
			return nil
		}
		if hasPlugin(*dir) {
			return fmt.Errorf("nothing was written, because there is a plugin already; to replace it, first remove %s", folder)
		}
		if err := starter.Write(*dir, starter.PluginFiles()); err != nil {
			return err
		}
		fmt.Printf("Wrote %s. Traefik reads it when it starts.\n", folder)
		return nil
	}
	return command
}

func hasPlugin(dir string) bool {
	_, err := os.Lstat(filepath.Join(dir, starter.PluginFolder))
	return !errors.Is(err, fs.ErrNotExist)
}

package node

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/textfile"
)

// provideAPIKeys gives a policy without api_keys those in the data folder, making them if need be.
func (n *Node) provideAPIKeys(c *config.Config) error {
	if slices.ContainsFunc(c.APIKeys, func(key config.APIKey) bool { return !key.IsTeams() }) {
		return nil
	}
	for _, role := range []config.Role{config.RoleAdmin, config.RoleGateway} {
		path := filepath.Join(n.started.Store.Path, string(role)+".key")
		key, err := textfile.Read(path)
		if errors.Is(err, fs.ErrNotExist) {
			key = "rescind_" + rand.Text()
			err = writePrivate(path, key+"\n")
		}
		if err != nil {
			return fmt.Errorf("the policy has no api_keys, and the %s key in the data folder cannot be used: %w", role, err)
		}
		n.with.Log.Info("the policy has no api_keys; using a generated one", "role", role, "file", path)
		c.APIKeys = append(c.APIKeys, config.APIKey{Name: string(role), Role: role, Key: key})
	}
	return nil
}

// writePrivate leaves a whole file that only its owner can read, or none.
func writePrivate(path, content string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".key-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.WriteString(content)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

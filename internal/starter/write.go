package starter

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// File is one file of a plan.
type File struct {
	Name string
	// Purpose is empty if the file is not worth a mention.
	Purpose string

	content string
	private bool
}

// Write creates all the files under dir, or none. It replaces nothing.
func Write(dir string, files []File) (err error) {
	var existing, made []string
	for _, file := range files {
		if _, err := os.Lstat(filepath.Join(dir, file.Name)); err == nil {
			existing = append(existing, filepath.Join(dir, file.Name))
		}
	}
	if len(existing) > 0 {
		return fmt.Errorf("nothing was written, because init replaces no file; choose another --dir, or move away: %s", strings.Join(existing, ", "))
	}

	defer func() {
		if err != nil {
			for _, path := range slices.Backward(made) {
				_ = os.Remove(path) // The first error is the one to tell.
			}
			err = fmt.Errorf("nothing was written: %w", err)
		}
	}()
	for _, file := range files {
		path, mode, folderMode := filepath.Join(dir, file.Name), fs.FileMode(0o644), fs.FileMode(0o755)
		if file.private {
			mode, folderMode = 0o600, 0o700
		}
		if err := makeFolder(filepath.Dir(path), folderMode, &made); err != nil {
			return err
		}
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		made = append(made, path)
		_, err = f.WriteString(file.content)
		if err := errors.Join(err, f.Close()); err != nil {
			return err
		}
	}
	return nil
}

// makeFolder is os.MkdirAll, but notes what it makes, and gives the mode only to the last.
func makeFolder(path string, mode fs.FileMode, made *[]string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeFolder(filepath.Dir(path), 0o755, made); err != nil {
		return err
	}
	if err := os.Mkdir(path, mode); err != nil {
		return err
	}
	*made = append(*made, path)
	return nil
}

// AreWritten reports whether a folder has each of the files as it is.
func AreWritten(dir string, files []File) bool {
	return !slices.ContainsFunc(files, func(file File) bool {
		content, err := os.ReadFile(filepath.Join(dir, file.Name))
		return err != nil || string(content) != file.content
	})
}

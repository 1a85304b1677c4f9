package config

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/rescind/rescind/internal/yamlfile"
)

// A teamFolder is that of a team's file, and all that the team may read. Its paths are absolute.
type teamFolder struct {
	path string
	// foreign are the files and folders in it that belong to the main file or to another team.
	foreign []string
	// owners has a team for each start of a file's name, if several teams have this folder.
	owners map[string]string
	team   string
}

var (
	errOutside = errors.New("is outside the folder of the team's file")
	errForeign = errors.New("is a file of the platform or of another team")
)

func absolute(path string) string {
	whole, _ := filepath.Abs(path) // Without a working directory, the policy could not have been read.
	return whole
}

// relativeTo reports false unless the path is the folder, or in it.
func relativeTo(folder, path string) (string, bool) {
	relative, err := filepath.Rel(folder, path)
	return relative, err == nil && filepath.IsLocal(relative)
}

// inside returns a path from the folder on, with its links followed. It fails if the path or a link leads out.
func inside(folder, path string) (string, error) {
	relative, ok := relativeTo(folder, absolute(path))
	if !ok {
		return "", errOutside
	}
	realFolder, _ := filepath.EvalSymlinks(folder)
	if target, err := filepath.EvalSymlinks(absolute(path)); err == nil { // Otherwise it cannot be read.
		if relative, ok = relativeTo(realFolder, target); !ok {
			return "", errOutside
		}
	}
	return relative, nil
}

// check says why the team may not name a file.
func (f *teamFolder) check(path string) error {
	relative, err := inside(f.path, path)
	if err != nil {
		return err
	}
	if owner := f.ownerOf(relative); owner != "" && owner != f.team {
		return errForeign
	}
	for _, other := range f.foreign {
		theirs, _ := inside(f.path, other)
		if _, isTheirs := relativeTo(theirs, relative); isTheirs && theirs != "" {
			return errForeign
		}
	}
	return nil
}

// ownerOf goes by the longest start of a name, so that billing-eu.key is not taken for billing's. It returns "" if none fits.
func (f *teamFolder) ownerOf(relative string) (team string) {
	for segment := range strings.SplitSeq(relative, string(filepath.Separator)) {
		for i, letter := range segment + "." {
			if strings.ContainsRune(".-_", letter) {
				team = cmp.Or(f.owners[segment[:i]], team)
			}
		}
		if !strings.HasPrefix(segment, "..") { // Kubernetes keeps a volume's files in such a folder.
			break
		}
	}
	return team
}

// read holds even if a link is changed meanwhile, and never waits for a pipe.
func (f *teamFolder) read(path string) ([]byte, error) {
	relative, err := inside(f.path, path)
	if err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(f.path)
	if err != nil {
		return yamlfile.ReadOpened(nil, err)
	}
	defer root.Close()
	file, err := root.OpenFile(relative, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return yamlfile.ReadOpened(nil, err)
	}
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, errors.Join(errors.New("is not a plain file"), file.Close())
	}
	return yamlfile.ReadOpened(file, nil)
}

// savedFiles are what a team's files have held, so that its last good version can be held to a new main file.
type savedFiles map[string][]byte

func (saved savedFiles) read(path string) ([]byte, error) {
	if data, found := saved[path]; found {
		return data, nil
	}
	return nil, fs.ErrNotExist
}

// folderOf takes all the teams, and the paths that are the main file's.
func folderOf(t *Team, teams []Team, platform []string) *teamFolder {
	f := &teamFolder{path: filepath.Dir(t.absoluteFile), team: t.Name, owners: map[string]string{}}
	note := func(path string) {
		if strings.HasPrefix(path, strings.TrimSuffix(f.path, "/")+"/") {
			f.foreign = append(f.foreign, path)
		}
	}
	for _, path := range platform {
		note(absolute(path))
	}
	for _, other := range teams {
		if folder, name := filepath.Split(other.absoluteFile); filepath.Clean(folder) == f.path {
			f.owners[other.Name], f.owners[strings.TrimSuffix(name, filepath.Ext(name))] = other.Name, other.Name
		} else {
			note(filepath.Clean(folder))
		}
	}
	return f
}

// CheckPath says why a team's SQLite source may not open its file. A link can have changed since the policy was read.
func (s Source) CheckPath() error {
	if s.folder == nil {
		return nil
	}
	return s.folder.check(s.SQLitePath)
}

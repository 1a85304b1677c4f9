package config

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/rescind/rescind/internal/yamlfile"
)

const (
	// quiet is how long files must stay the same before they are read, so that one that is
	// being written in place is not taken for whole.
	quiet = 250 * time.Millisecond
	// recheck covers what notifications miss: network file systems, and links into
	// folders that are not watched.
	recheck = 2 * time.Second
)

// Watch loads the policy file again whenever it, or a file that it names, changes from
// what current was loaded from, and whenever force receives. It passes each result to
// apply, and returns when the context ends.
//
// It goes by content, so it does not matter how a file is replaced.
func Watch(ctx context.Context, path string, current *Config, force <-chan os.Signal, apply func(*Config, error)) {
	var events <-chan fsnotify.Event
	var errs <-chan error
	notifier, err := fsnotify.NewWatcher()
	if err == nil { // Without notifications, changes take up to recheck longer.
		defer notifier.Close()
		events, errs = notifier.Events, notifier.Errors
	}

	loaded, seen := current.files, current.files
	next := time.NewTimer(0)
	defer next.Stop()
	for looking := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-errs: //nolint:errcheck // The next look finds whatever was missed.
			continue
		case <-events:
			if !looking {
				looking = true
				next.Reset(quiet / 5)
			}
			continue
		case <-next.C:
			watchFolders(notifier, loaded)
			now := loaded.Reread(yamlfile.ReadFile)
			changed, settled := !maps.Equal(now, loaded), maps.Equal(now, seen)
			seen, looking = now, changed
			if !changed {
				next.Reset(recheck)
				continue
			}
			if next.Reset(quiet); !settled {
				continue
			}
		case <-force:
		}
		r := newReader(path)
		config, err := load(r)
		loaded, seen = r.Files, r.Files
		apply(config, err)
	}
}

// watchFolders watches folders, because a watch on a file is lost when the file is replaced.
func watchFolders(notifier *fsnotify.Watcher, files yamlfile.Files) {
	if notifier == nil {
		return
	}
	for path := range files {
		_ = notifier.Add(filepath.Dir(path)) // A missing folder is tried again at the next look.
	}
}

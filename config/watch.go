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
// apply, and returns when the context ends. Teams' files are left to WatchTeams.
//
// It goes by content, so it does not matter how a file is replaced.
func Watch(ctx context.Context, path string, current *Config, force <-chan os.Signal, apply func(*Config, error)) {
	loaded := current.files
	sets := func() map[string]fileSet { return map[string]fileSet{path: {loaded, yamlfile.ReadFile}} }
	watch(ctx, sets, force, func([]string) {
		r := newReader(path)
		config, err := load(r)
		loaded = r.Files
		apply(config, err)
	})
}

// WatchTeams names the teams whose files have changed from what the configuration in force has read, until the context
// ends. Reload must put the result of WithTeamsReread in force. A team whose file keeps changing holds up no other.
func WatchTeams(ctx context.Context, inForce func() *Config, reload func(teams []string)) {
	watch(ctx, func() map[string]fileSet {
		sets := map[string]fileSet{}
		for _, t := range inForce().Teams {
			sets[t.Name] = fileSet{t.offered.files, t.folder.read}
		}
		return sets
	}, nil, reload)
}

// A fileSet is files that are loaded together.
type fileSet struct {
	loaded yamlfile.Files
	read   func(path string) ([]byte, error)
}

type watcher struct {
	notifier *fsnotify.Watcher // Without one, changes take up to recheck longer.
	// changing has what the last look has found in each set that differs from what was loaded.
	changing map[string]yamlfile.Files
	// notified has the folders with news since the last look.
	notified map[string]bool
	// lookedAtAll is when that was last done regardless of news.
	lookedAtAll time.Time
}

// watch calls reload with the sets that have changed and then stayed the same, and whenever force receives.
func watch(ctx context.Context, sets func() map[string]fileSet, force <-chan os.Signal, reload func(names []string)) {
	w := &watcher{changing: map[string]yamlfile.Files{}, notified: map[string]bool{}}
	var events <-chan fsnotify.Event
	var errs <-chan error
	if notifier, err := fsnotify.NewWatcher(); err == nil {
		defer notifier.Close()
		w.notifier, events, errs = notifier, notifier.Events, notifier.Errors
	}

	next := time.NewTimer(0)
	defer next.Stop()
	for looking := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-errs: //nolint:errcheck // The next look finds whatever was missed.
		case event := <-events:
			if w.notified[filepath.Dir(event.Name)] = true; !looking {
				looking = true
				next.Reset(quiet / 5)
			}
		case <-force:
			reload(nil)
		case <-next.C:
			if settled := w.look(sets()); settled != nil {
				reload(settled)
				w.lookedAtAll = time.Time{} // The sets may have other files now.
			}
			if looking = len(w.changing) > 0; looking {
				next.Reset(quiet)
			} else {
				next.Reset(recheck - time.Since(w.lookedAtAll))
			}
		}
	}
}

// look returns the sets that are as the look before has found them, and not as they were loaded.
func (w *watcher) look(sets map[string]fileSet) (settled []string) {
	seen, all := w.changing, time.Since(w.lookedAtAll) >= recheck
	if w.changing = map[string]yamlfile.Files{}; all {
		w.lookedAtAll = time.Now()
	}
	for name, set := range sets {
		if due := all || seen[name] != nil || w.hasNews(set); !due {
			continue
		}
		w.watchFolders(set)
		switch now := set.loaded.Reread(set.read); {
		case maps.Equal(now, set.loaded):
		case maps.Equal(now, seen[name]):
			settled = append(settled, name)
		default:
			w.changing[name] = now
		}
	}
	clear(w.notified)
	return settled
}

func (w *watcher) hasNews(set fileSet) bool {
	for path := range set.loaded {
		if w.notified[filepath.Dir(path)] {
			return true
		}
	}
	return false
}

// watchFolders watches folders, because a watch on a file is lost when the file is replaced.
func (w *watcher) watchFolders(set fileSet) {
	for path := range set.loaded {
		if w.notifier != nil {
			_ = w.notifier.Add(filepath.Dir(path)) // A missing folder is tried again at the next look.
		}
	}
}

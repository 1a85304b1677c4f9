package starter

import (
	"io/fs"
	"path"
	"strings"

	"github.com/rescind/rescind"
)

// PluginFolder is where Traefik looks for the plugin, from its working directory.
const PluginFolder = "plugins-local/src/github.com/rescind/rescind"

// PluginFiles returns the Traefik plugin of this very release.
func PluginFiles() []File {
	var files []File
	// Nothing can fail in a file system that is compiled in.
	_ = fs.WalkDir(rescind.PluginSources, ".", func(name string, entry fs.DirEntry, _ error) error {
		if !entry.IsDir() && !strings.HasSuffix(name, "_test.go") {
			content, _ := rescind.PluginSources.ReadFile(name)
			files = append(files, File{Name: path.Join(PluginFolder, name), content: string(content)})
		}
		return nil
	})
	return files
}

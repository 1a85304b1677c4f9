// Package recipes holds what "rescind init --app" knows of each application. A folder is one recipe; see docs/recipes.md.
package recipes

import "embed"

// Files has each folder's recipe.yaml and drill.yaml.
//
//go:embed */*.yaml
var Files embed.FS

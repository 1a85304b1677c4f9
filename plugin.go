// Package rescind holds the Traefik plugin's sources, so that the binary can write them out.
// It is at the top because Go embeds only what lies below a package.
package rescind

import "embed"

// PluginSources has what Traefik interprets, by its paths in the repository, and the core's tests.
//
//go:embed .traefik.yml LICENSE traefik-plugin/*.go shared/*/*.go shared/internal/*/*.go
var PluginSources embed.FS

package rig

import (
	"os"
	"path/filepath"

	"github.com/rescind/rescind/internal/lab"
)

// ReplaceDynamic gives a running Traefik another dynamic configuration.
func (g *Gateway) ReplaceDynamic(text string) {
	file := filepath.Join(g.site.Dir, "traefik-dynamic.yaml")
	lab.Check(g.T, os.WriteFile(file+".new", []byte(text), 0o600))
	lab.Check(g.T, os.Rename(file+".new", file))
}

func (g *Gateway) Dynamic() string {
	return lab.ReadFile(g.T, filepath.Join(g.site.Dir, "traefik-dynamic.yaml"))
}

package config

import (
	"fmt"
	"slices"

	"github.com/rescind/rescind/internal/yamlfile"
)

// LoadTeam reads a team's file without the main file, and returns the policy of the team's hosts. An issuer that
// a route names, and the file lacks, is taken for a shared one with the usual claims. The result must not be used to serve.
func LoadTeam(path string, withoutSecrets bool) (*Config, Unchecked, error) {
	t := &Team{File: path, absoluteFile: absolute(path)}
	t.folder = folderOf(t, nil, nil)
	var assumed Problems
	t.SharedIssuers, assumed = sharedIssuersOf(path)
	main, err := mainFileWith(t.SharedIssuers)
	if err != nil {
		return nil, Unchecked{}, err
	}
	main.lacksSecrets = withoutSecrets
	file := main.readTeamFile(t, path, t.folder.read)
	unchecked := Unchecked{Secrets: file.unchecked, Others: assumed}
	if file.problems != nil {
		return nil, unchecked, file.problems
	}

	c, p := file.own, *main.Policy
	p.Issuers = slices.Concat(c.Policy.Issuers, p.Issuers[:len(t.SharedIssuers)])
	p.Places, p.Forward, p.Routes, p.Mode, p.Version = file.part.Places, file.part.Forward, file.part.Routes, file.part.Mode, file.part.Version
	c.Policy, c.Logout = &p, main.Logout
	return c, unchecked, nil
}

// sharedIssuersOf names the issuers that only the routes have. A file without any issuer must share one, too.
// It leaves the file's problems to the reading that follows.
func sharedIssuersOf(path string) (names []string, assumed Problems) {
	var own []string
	assume := func(name string, line int) {
		if namePattern.MatchString(name) && !slices.Contains(own, name) && !slices.Contains(names, name) && len(names) < maxTeamItems {
			names = append(names, name)
			assumed = append(assumed, Problem{File: path, Line: line, Message: fmt.Sprintf("the issuer %q is taken for a shared one, with the usual claims", name)})
		}
	}
	_ = newReader(path).Read(func(root value) {
		top := root.Fields()
		for _, issuer := range top.Get("issuers").List() {
			own = append(own, issuer.Fields().Get("name").Text())
		}
		for _, route := range top.Get("routes").List() {
			for _, name := range route.Fields().Get("issuers").List() {
				assume(name.Text(), name.Line())
			}
		}
		if own == nil && names == nil {
			assume("shared", 0)
		}
	})
	return names, assumed
}

// mainFileWith returns one with the defaults, which allows all that a main file can. It has one more issuer, since it needs one.
func mainFileWith(issuers []string) (*Config, error) {
	var items []any
	for i, name := range append(slices.Clip(issuers), "the.main.file.s.own") {
		items = append(items, map[string]string{"name": name, "issuer": fmt.Sprintf("https://shared-%d.invalid", i)})
	}
	text := encoded(map[string]any{"issuers": items, "sessions": map[string]any{}})
	r := newReader("the main file")
	r.Confined = &yamlfile.Confinement{MaxValues: maxTeamValues, ReadFile: func(string) ([]byte, error) { return text, nil }}
	return load(r)
}

package config

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
)

// Team is an item of teams in the main file, with what has come of the team's own file.
type Team struct {
	Name, File string
	Hosts      []string
	// SharedIssuers are the main file's that it may use. OwnIssuers are names that only it may give an issuer, beside its own name.
	SharedIssuers, OwnIssuers []string

	// Problems say why what its file now holds is not in force.
	Problems Problems

	absoluteFile string
	folder       *teamFolder
	// offered is what the file now holds, and lastGood an earlier version. Either may be in force, or none.
	offered, lastGood, inForce *teamFile
	droppedKeys                Problems
}

// Version names the team's settings that are in force. It is "" if there are none.
func (t *Team) Version() string {
	if t.inForce == nil {
		return ""
	}
	return t.inForce.part.Version
}

// Loaded returns when the version in force was read, or the zero time.
func (t *Team) Loaded() time.Time {
	if t.inForce == nil {
		return time.Time{}
	}
	return t.inForce.own.Loaded
}

// Warnings returns those about the version in force, and the cautions among them; see Config.
func (t *Team) Warnings() (all, cautions Problems) {
	if t.inForce == nil {
		return nil, nil
	}
	return slices.Concat(t.inForce.own.Warnings, t.droppedKeys), slices.Concat(t.inForce.own.Cautions, t.droppedKeys)
}

// Team returns the team of that name, or nil.
func (c *Config) Team(name string) *Team {
	for i := range c.Teams {
		if c.Teams[i].Name == name {
			return &c.Teams[i]
		}
	}
	return nil
}

// readTeams reads the main file's list. Its issuers must have been read.
func readTeams(v value, p *policy.Policy) (teams []Team) {
	// These say which team has a host, a file, a folder and an issuer's name.
	hosts, files, folders, names := map[string]string{}, map[string]string{}, map[string]string{}, map[string]string{}
	warned := false
	for _, item := range v.Items() {
		f := item.Fields()
		name, file := f.Get("name"), f.Get("file")
		t := Team{Name: readName(name), File: file.FilePath()}
		t.absoluteFile = absolute(t.File)
		claim := func(v value, owners map[string]string, text string) string {
			if other := owners[text]; other != "" && other != t.Name {
				v.Fail("%s belongs to the team %s already", text, other)
			}
			owners[text] = t.Name
			return text
		}
		if slices.ContainsFunc(teams, func(earlier Team) bool { return earlier.Name == t.Name }) {
			name.Fail("%q names an earlier team too", t.Name)
		}
		if !f.Get("hosts").Present() {
			f.Get("hosts").Fail("is missing; a team's routes apply only on its hosts")
		}
		claim(file, files, t.absoluteFile)
		claim(name, names, t.Name)
		t.Hosts = yamlfile.Each(f.Get("hosts"), func(host value) string { return claim(host, hosts, readHost(host)) })
		t.SharedIssuers = yamlfile.Each(f.Get("shared_issuers"), func(name value) string { return readIssuerName(name, p) })
		t.OwnIssuers = yamlfile.Each(f.Get("own_issuers"), func(name value) string { return claim(name, names, readName(name)) })
		if other := folders[filepath.Dir(t.absoluteFile)]; other != "" && !warned {
			warned = true
			file.Warn("is in the same folder as that of the team " + other + ", so each can read the other's secret files, unless their names start with the team's; give each team a folder")
		}
		folders[filepath.Dir(t.absoluteFile)] = t.Name
		f.Done()
		teams = append(teams, t)
	}
	return teams
}

// readTeamFiles completes a main file that has no problem. It takes the files that this has read.
func (c *Config) readTeamFiles(files yamlfile.Files) *Config {
	platform := append(slices.Collect(maps.Keys(files)), c.Store.Path)
	for _, source := range c.Sources {
		if source.SQLitePath != "" {
			platform = append(platform, source.SQLitePath)
		}
	}
	return c.withTeams(func(t *Team) {
		t.folder = folderOf(t, c.Teams, platform)
		t.offered = c.readTeamFile(t, t.File, t.folder.read)
	})
}

// Following returns the configuration that replaces an earlier one. A team whose file has a problem keeps the
// version that was in force, if that still goes with the main file.
func (c *Config) Following(earlier *Config) *Config {
	return c.withTeams(func(t *Team) {
		if !maps.Equal(t.offered.files, t.offered.files.Reread(t.folder.read)) { // The configuration may have waited.
			t.offered = c.readTeamFile(t, t.File, t.folder.read)
		}
		was := earlier.Team(t.Name)
		if was == nil || was.inForce == nil {
			return
		}
		if t.lastGood = t.offered; !maps.Equal(t.offered.files, was.inForce.files) {
			t.lastGood = c.readTeamFile(t, was.inForce.path, was.inForce.saved.read)
		}
		if t.lastGood.problems != nil {
			t.lastGood = nil
		} else if maps.Equal(t.lastGood.files, was.inForce.files) {
			t.lastGood.own.Loaded = was.inForce.own.Loaded
		}
	})
}

// WithTeamsReread returns the configuration once these teams' files have been read again.
func (c *Config) WithTeamsReread(names []string) *Config {
	return c.withTeams(func(t *Team) {
		if t.lastGood = t.inForce; slices.Contains(names, t.Name) {
			t.offered = c.readTeamFile(t, t.File, t.folder.read)
		}
	})
}

// A Refusal is a server's reason not to take a team's version, though that is valid.
type Refusal struct {
	Team string
	// Issuer, if set, is the one that it is about.
	Issuer string
	Cause  error
}

// Refusing returns the configuration without those teams' versions that are in force in c. Each falls back to its last good one, or to none.
func (c *Config) Refusing(refusals []Refusal) *Config {
	return c.withTeams(func(t *Team) {
		i := slices.IndexFunc(refusals, func(r Refusal) bool { return r.Team == t.Name })
		if i < 0 || t.inForce == nil {
			return
		}
		if t.inForce == t.lastGood {
			t.lastGood = nil
		}
		if t.inForce == t.offered {
			refused := *t.offered
			refused.problems = Problems{t.problem(refused.issuerLines[refusals[i].Issuer], refusals[i].Cause.Error())}
			t.offered = &refused
		}
	})
}

func (t *Team) problem(line int, message string) Problem {
	return Problem{File: t.File, Line: line, Message: "team " + t.Name + ": " + message}
}

// ChangesSince names the settings of a team's file that differ from those in force in an earlier configuration. For
// the team "" it is about the main file.
func (c *Config) ChangesSince(earlier *Config, team string) yamlfile.Changes {
	return c.settingsOf(team).ChangesSince(earlier.settingsOf(team))
}

func (c *Config) settingsOf(team string) *yamlfile.Settings {
	if t := c.Team(team); t != nil && t.inForce != nil {
		return t.inForce.own.settings
	} else if team != "" {
		return nil
	}
	return c.settings
}

// AllowsRevival reports whether the main file, or that of a team, accepts the change with this code.
func (c *Config) AllowsRevival(team, code string) bool {
	t := c.Team(team)
	return c.AllowRevival == code || (t != nil && t.inForce != nil && t.inForce.own.AllowRevival == code)
}

// Reserves reports whether the main file gives an issuer's name to the team.
func (t *Team) Reserves(issuer string) bool {
	return issuer == t.Name || slices.Contains(t.OwnIssuers, issuer)
}

func readHost(v value) string {
	return strings.ToLower(v.Matching(hostPattern, "a host name without a port, such as api.example.com or *.example.com"))
}

// TeamsChangedSince names the teams whose files in force differ from those of an earlier configuration.
func (c *Config) TeamsChangedSince(earlier *Config) (names []string) {
	was := map[string]yamlfile.Files{}
	for _, t := range earlier.Teams {
		was[t.Name] = t.filesInForce()
	}
	for _, t := range c.Teams {
		if !maps.Equal(t.filesInForce(), was[t.Name]) {
			names = append(names, t.Name)
		}
	}
	return names
}

func (t *Team) filesInForce() yamlfile.Files {
	if t.inForce == nil {
		return nil
	}
	return t.inForce.files
}

package config

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// These bound what one team can make every gateway load.
const (
	maxTeamValues = 20_000
	maxTeamRoutes = 500
	maxTeamItems  = 50 // Of any other list at the top of the file, and of a route's hosts or methods.
	maxTeamPath   = 256
	maxTeamBytes  = 256 << 10
)

// A teamFile is one version of a team's file. It does not change once it has been read.
type teamFile struct {
	path  string
	files yamlfile.Files
	saved savedFiles
	// If there are problems, only the fields above are of use.
	problems Problems

	// own has the team's issuers, sources and keys, and part what else gateways need.
	own         *Config
	part        policy.Team
	unchecked   Problems
	issuerLines map[string]int
	keyLines    []int
}

// readTeamFile holds a team's file to the main file.
func (c *Config) readTeamFile(t *Team, path string, read func(string) ([]byte, error)) *teamFile {
	file := &teamFile{path: path, saved: savedFiles{}, issuerLines: map[string]int{}}
	r := &yamlfile.Reader{
		Path: path, Kind: "team's file", Needs: "issuers or routes", IfAbsent: "docs/teams.md shows how to write one", AllowMissing: c.lacksSecrets,
		Confined: &yamlfile.Confinement{CheckPath: t.folder.check, MaxValues: maxTeamValues, ReadFile: func(path string) ([]byte, error) {
			data, err := read(path)
			file.saved[path] = data
			return data, err
		}},
	}
	err := r.Read(func(top value) { file.read(top, t, c) })
	named := func(problems Problems) (all Problems) {
		for _, problem := range problems {
			if t.Name != "" {
				problem.Message = t.problem(0, problem.Message).Message
			}
			all = append(all, problem)
		}
		return all
	}
	_, secrets := r.Missing() // The others are variables, which a team cannot have.
	file.files, file.unchecked = r.Files, named(secrets)
	if problems, found := errors.AsType[Problems](err); found {
		file.problems = named(problems[:min(len(problems), maxTeamItems)])
		return file
	}
	warnings, cautions := r.Warnings()
	file.own.Warnings, file.own.Cautions = named(warnings), named(cautions)
	file.own.settings, file.own.Loaded = r.Settings, time.Now().Truncate(time.Millisecond)
	return file
}

// mainOnly are the settings that no team can have.
var mainOnly = strings.Fields("name listen store stale confirm_timeout audit webhooks teams sessions logout step_up login cors error_body")

func (file *teamFile) read(root value, t *Team, main *Config) {
	top := root.Fields()
	defer top.Done()
	for _, name := range top.Names {
		if slices.Contains(mainOnly, name) {
			top.Get(name).Fail("is only for the main file")
		}
	}
	if !isWithinLimits(top) {
		return
	}
	own := &Config{Sessions: main.Sessions, AllowRevival: top.Get("allow_revival").TextOr(""), Policy: &policy.Policy{}, team: t}
	p, issuerItems, keyItems := own.Policy, top.Get("issuers").List(), top.Get("api_keys").List()
	p.Issuers, own.Issuers = readIssuers(top.Get("issuers"))
	own.Sources = readSources(top.Get("sources"), own)
	own.APIKeys = readAPIKeys(top.Get("api_keys"), own)
	for i := range p.Issuers {
		p.Issuers[i].Team, file.issuerLines[p.Issuers[i].Name] = t.Name, issuerItems[i].Line()
	}
	for _, item := range keyItems {
		file.keyLines = append(file.keyLines, item.Line())
	}

	// The routes see the shared issuers too, but as copies, which are dropped afterwards.
	ownIssuers, ownSettings := len(p.Issuers), maps.Clone(own.Issuers)
	addSharedIssuers(issuerItems, own, main)
	readSharedRules(top, p, main.Policy)
	readRoutes(top.Get("routes"), own)
	warnOfLockOut(top.Get("issuers"), own)
	if len(p.Issuers) == 0 {
		root.Warn("has no issuers, and shares none, so no token passes on its hosts")
	}
	p.Issuers, own.Issuers = p.Issuers[:ownIssuers], ownSettings

	own.qualifyNames()
	file.own, file.part = own, policy.Team{Places: p.Places, Forward: p.Forward, Routes: p.Routes, Mode: p.Mode, Cookies: logoutCookies(main.Policy, p)}
	if len(encoded([]any{file.part, p.Issuers})) > maxTeamBytes {
		root.Fail("is too large: gateways would need more than 256 KiB for it")
	}
	file.part.Version = shortHash([]any{file.part, withoutKeys(p.Issuers)})
}

func isWithinLimits(top *fields) bool {
	within := true
	limit := func(v value, size, most int, what string) {
		if size > most {
			within = false
			v.Fail("has more than %d %s, which is the most for a team", most, what)
		}
	}
	for _, name := range []string{"issuers", "sources", "api_keys", "token_from"} {
		limit(top.Get(name), len(top.Get(name).List()), maxTeamItems, "items")
	}
	limit(top.Get("routes"), len(top.Get("routes").List()), maxTeamRoutes, "items")
	if !within {
		for _, name := range top.Names {
			top.Get(name) // They are not unknown, only unread.
		}
	}
	return within
}

// addSharedIssuers sees that none of the team's own can be taken for one of them.
func addSharedIssuers(items []value, own, main *Config) {
	ownIssuers := len(own.Policy.Issuers)
	for _, name := range own.team.SharedIssuers {
		shared := main.Policy.Issuer(name)
		for i := range ownIssuers {
			if issuer := &own.Policy.Issuers[i]; issuer.Name != name && areAlike(issuer, shared, own.Issuers[issuer.Name].Endpoint, main.Issuers[name].Endpoint) {
				items[i].Fail("could be taken for the shared issuer %q; give it another issuer setting, and other keys", name)
			}
		}
		if own.Policy.Issuer(name) == nil {
			own.Policy.Issuers, own.Issuers[name] = append(own.Policy.Issuers, *shared), main.Issuers[name]
		}
	}
}

// checkTeamRoute keeps a team from doing more to a shared issuer's users than they could do themselves, by logging out.
func checkTeamRoute(f *fields, route *policy.Route, c *Config) {
	if len(route.Path+route.Prefix) > maxTeamPath || max(len(route.Hosts), len(route.Methods), len(route.Places)) > maxTeamItems {
		f.Of.Fail("is too large; a team's route may have a path of %d bytes, and %d hosts, methods or places", maxTeamPath, maxTeamItems)
	}
	i := slices.IndexFunc(c.team.SharedIssuers, func(name string) bool { return takes(route, name) })
	if i < 0 {
		return
	}
	refuse := func(v value, what string) {
		v.Fail("%s only for the team's own issuers, and the route takes the shared issuer %s; give the route issuers", what, c.team.SharedIssuers[i])
	}
	if then := route.OnSuccess; then != nil && (then.User != nil || then.Revoke == revocation.Ban || then.KeepNewTokens) {
		refuse(f.Get("on_success"), "user, keep_new_tokens and revoke: ban are")
	}
	if route.AcceptExpired > 0 {
		refuse(f.Get("accept_expired"), "is")
	}
	if route.Rotating {
		refuse(f.Get("rotating"), "is")
	}
}

// checkTeamDatabase keeps a connection from the server's own files and sockets.
func checkTeamDatabase(target secret) {
	u, err := url.Parse(target.text)
	if err != nil || u.Hostname() == "" || u.User.Username() == "" || strings.Contains(u.Host, "/") {
		target.Fail("must have a user and a host in a team's file, as in postgres://user:password@host/database")
		return
	}
	allowed := []string{"application_name", "connect_timeout", "options", "search_path", "sslmode", "target_session_attrs"}
	parameters, err := url.ParseQuery(u.RawQuery)
	if err != nil || u.Fragment != "" || slices.ContainsFunc(slices.Collect(maps.Keys(parameters)), func(name string) bool { return !slices.Contains(allowed, name) }) {
		target.Fail("takes only the parameters %v in a team's file", allowed)
	}
}

// qualifyNames makes the names of a team's sources and keys unique, and keeps its fetches of keys apart from all others.
// A source goes by its issuer, as its records do.
func (c *Config) qualifyNames() {
	if c.team.Name == "" {
		return
	}
	qualified := map[string]string{}
	for i := range c.Sources {
		s := &c.Sources[i]
		qualified[s.Name] = s.Issuer + "/" + s.Name
		if s.Name, s.Team = qualified[s.Name], c.team.Name; s.Transmitter != "" {
			s.Endpoint.Team = c.team.Name
		}
		if s.Type == SQLite {
			s.folder = c.team.folder
		}
	}
	for _, route := range c.Policy.Routes {
		for i := 0; route.OnSuccess != nil && i < len(route.OnSuccess.Read); i++ {
			route.OnSuccess.Read[i] = qualified[route.OnSuccess.Read[i]]
		}
	}
	for i := range c.APIKeys {
		c.APIKeys[i].Name = fmt.Sprintf("%s/%s", c.team.Name, c.APIKeys[i].Name)
	}
	for name, issuer := range c.Issuers {
		if issuer.Endpoint != (KeyEndpoint{}) {
			issuer.Endpoint.Team = c.team.Name
			c.Issuers[name] = issuer
		}
	}
}

// logoutCookies adds those that hold a team's tokens to the main file's.
func logoutCookies(main, team *policy.Policy) []policy.Cookie {
	cookies := slices.Clone(main.Logout.Cookies)
	for _, place := range team.Places {
		for _, name := range place.Cookies() {
			if !slices.Contains(main.Places, place) && !slices.ContainsFunc(cookies, func(c policy.Cookie) bool { return c.Name == name }) {
				cookies = append(cookies, policy.Cookie{Name: name, Path: "/"})
			}
		}
	}
	return cookies
}

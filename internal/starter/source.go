package starter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/database"
)

const databaseFile = "data/database.url"

// A source is the one that watches the application's table. The template reads its exported fields.
type source struct {
	Type config.SourceType
	// Path is that of an SQLite file. Other databases have a url.
	Path, url string
	Query     string
	Watch     []setting
}

// addSource gives the draft a source that watches the application's table.
func (d *draft) addSource(address, query string, watch []setting) (err error) {
	if d.Source, err = newSource(address, query, watch); err == nil && d.Source.url != "" {
		d.files = append(d.files, File{Name: databaseFile, Purpose: "the database's URL", content: d.Source.url + "\n", private: true})
	}
	return err
}

// guessSource is for an application without a recipe. One with a shared secret probably has a table of its own.
func (d *draft) guessSource(o Options) error {
	switch {
	case d.Preset == "keycloak" && o.Database != "":
		return errors.New("--database is for an application that issues its own tokens; Keycloak's events take its place")
	case d.Preset == "keycloak" || (o.Database == "" && o.Secret == ""):
		return nil
	}
	return d.addSource(o.Database, "SELECT id AS user_id, password FROM users", []setting{{"password", "password_change"}})
}

// scheme also takes a driver's name after a +, as SQLAlchemy's URLs have.
var scheme = regexp.MustCompile(`^([a-z][a-z0-9]+)(?:\+\w+)?:`)

// newSource takes a URL, the path of an SQLite file, or "" for a source that is only an example.
func newSource(address, query string, watch []setting) (s *source, err error) {
	s = &source{Type: config.Postgres, Query: query, Watch: watch}
	name, rest := "sqlite", address
	if match := scheme.FindStringSubmatch(address); match != nil {
		name, rest = match[1], address[len(match[0]):]
	}
	switch {
	case address == "":
	case name == "postgres" || name == "postgresql":
		s.url = "postgres:" + rest
	case name == "mysql" || name == "mysql2" || name == "mariadb":
		s.Type, s.url, s.Query = config.MySQL, "mysql:"+rest, strings.ReplaceAll(query, `"`, "`")
	case strings.HasPrefix(name, "sqlite") && !strings.Contains(rest, "password=") && !strings.Contains(rest, "@"):
		s.Type = config.SQLite
		s.Path, err = filepath.Abs(sqlitePath(rest))
	default: // It is not quoted, since it may have a password.
		err = errors.New("--database must be a postgres:// or mysql:// URL, or the path of an SQLite file")
	}
	return s, err
}

// sqlitePath reads what follows "sqlite:". After three slashes, most tools take a path for relative, and some for absolute.
func sqlitePath(text string) string {
	if relative, found := strings.CutPrefix(text, "///"); found {
		if _, err := os.Stat("/" + relative); err != nil || filepath.IsAbs(relative) {
			return relative
		} else if _, err := os.Stat(relative); err == nil {
			return relative
		}
	}
	return strings.TrimPrefix(text, "//")
}

func (s *source) isGiven() bool {
	return cmp.Or(s.Path, s.url) != ""
}

// Comment is what starts a line that needs the source.
func (s *source) Comment() string {
	if s.isGiven() {
		return ""
	}
	return "# "
}

// tryQuery adds to the plan whether the source's query runs.
func tryQuery(ctx context.Context, plan *Plan, s config.Source) {
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	db, err := database.Open(s)
	if err == nil {
		defer db.Close()
		err = db.Try(ctx)
	}
	if err != nil {
		plan.Doubts = append([]string{fmt.Sprintf("The source's query has failed: %v. Until it works, no change in the table ends a token.", err)}, plan.Doubts...)
	} else {
		plan.Tried += " The query runs on your database."
	}
}

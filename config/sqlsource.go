package config

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
)

// WatchedColumn is one whose change cuts the user off. Its name is in lower case.
type WatchedColumn struct {
	Name, Reason string
}

// IsSQL reports whether the source runs a query.
func (s Source) IsSQL() bool {
	return s.Type == Postgres || s.Type == MySQL || s.Type == SQLite
}

func readPostgres(f *fields, s *Source) {
	target := secretOf(f, "url")
	if s.PostgresURL = target.text; !strings.HasPrefix(target.text, "postgres://") && !strings.HasPrefix(target.text, "postgresql://") {
		target.Fail("must be a URL such as postgres://user@host/database")
	}
	readQuery(f, s)
}

func readMySQL(f *fields, s *Source) {
	target := secretOf(f, "url")
	s.MySQLURL, s.Authorities = target.text, readAuthorities(f.Get("ca_file"))
	readQuery(f, s)
	u, err := url.Parse(target.text)
	if err != nil || (u.Scheme != "mysql" && u.Scheme != "mariadb") || u.Hostname() == "" || len(u.Path) < 2 || u.Fragment != "" {
		target.Fail("must be a URL such as mysql://user:password@host/database, with any special character in the password percent-encoded")
		return
	}
	if !slices.Contains([]string{"", "tls=true", "tls=false", "tls=preferred"}, u.RawQuery) {
		target.Fail("takes only the parameter tls, which is true, false or preferred")
	} else if s.Authorities != "" && u.RawQuery != "tls=true" {
		f.Get("ca_file").Fail("has no effect unless the url ends in ?tls=true")
	}
}

func readSQLite(f *fields, s *Source) {
	s.SQLitePath = f.Get("path").FilePath()
	readQuery(f, s)
}

func readQuery(f *fields, s *Source) {
	s.Query, s.Cursor = strings.TrimRight(f.Get("query").Text(), "; \t\n"), f.Get("cursor").TextOr("")
	s.Interval = f.Get("interval").DurationWithin(2*time.Second, 100*time.Millisecond, day)
	s.Watch = readWatch(f.Get("watch"))
	cautionOfQuery(f, s)
}

var columnName = regexp.MustCompile(`^[\pL_][\pL\d_$]*$`)

// readWatch takes a list of columns, or a mapping from columns to reasons.
func readWatch(v value) []WatchedColumn {
	var columns []WatchedColumn
	add := func(at value, name, reason string) {
		switch name = strings.ToLower(name); {
		case !columnName.MatchString(name):
			at.Fail("%q is not a column's name; write several as [password, role]", name)
		case name == "user_id":
			at.Fail("cannot have user_id, which says whose row it is; a row that vanishes cuts its user off anyway")
		case slices.ContainsFunc(columns, func(earlier WatchedColumn) bool { return earlier.Name == name }):
			at.Fail("has the column %s twice", name)
		}
		columns = append(columns, WatchedColumn{name, reason})
	}
	if !v.IsMapping() {
		for _, item := range v.Items() {
			add(item, item.Text(), usualReason(item.Text()))
		}
		return columns
	}
	f := v.Fields()
	for _, name := range f.Names {
		add(f.Get(name), name, yamlfile.OneOf(f.Get(name), "", Reasons...))
	}
	if columns == nil {
		v.Fail("is empty; fill it, or remove the line")
	}
	return columns
}

var passwordColumn = regexp.MustCompile(`(?i)passw|pwd|(^|_)pass($|_)`)

// usualReason never guesses role_change, which a refresh gets past.
func usualReason(column string) string {
	switch {
	case passwordColumn.MatchString(column):
		return "password_change"
	case strings.HasSuffix(strings.ToLower(column), "email"):
		return "email_change"
	}
	return Reasons[0]
}

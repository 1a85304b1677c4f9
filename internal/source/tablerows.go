package source

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/database"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/watch"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// The columns that mean something by their names. A row names its user by id, or by one of their tokens,
// which may be all that is left of a deleted one.
const (
	userTokenColumn = "user_token"
	bannedColumn    = "banned"
)

var (
	stateColumns = []string{"token_version", "revoked_before", bannedColumn}
	// statingColumns each state a record. The last three name what they revoke, and the others are about the row's user.
	statingColumns = map[string]revocation.Kind{
		"token_version": revocation.Version, "revoked_before": revocation.User, bannedColumn: revocation.Ban,
		"token_id": revocation.Token, "jti": revocation.Token, "session_id": revocation.Session,
	}
)

// tableRows takes the rows of one reading. It writes nothing, so a reading that is cut short changes nothing.
type tableRows struct {
	*source
	stated *statements
	// digests is nil unless the source watches.
	digests *watch.Reading
	// missing are the users who were asked for, and have had no row so far.
	missing map[string]bool
	// sample has the first users.
	sample []string
	// fault is the first thing that could not be understood. It stops nothing.
	fault error

	// These are positions of columns. The first two are -1 for none.
	userID, userToken int
	watched           []int
	stating           []statingColumn

	values [][]byte
}

type statingColumn struct {
	position int
	kind     revocation.Kind
}

// Columns refuses unknown ones, because a misspelt column would revoke nothing.
func (r *tableRows) Columns(names []string) error {
	r.userID, r.userToken, r.watched, r.stating = slices.Index(names, database.UserColumn), slices.Index(names, userTokenColumn), nil, nil
	for _, column := range r.Watch {
		if !slices.Contains(names, column.Name) {
			return fmt.Errorf("watch has the column %q, and the query does not return it", column.Name)
		} else if column.Name != bannedColumn {
			r.watched = append(r.watched, slices.Index(names, column.Name))
		}
	}
	var hasState, hasID bool
	for i, name := range names {
		switch kind := statingColumns[name]; {
		case slices.Contains(names[:i], name):
			return fmt.Errorf("the query returns the column %q twice", name)
		case kind != "":
			r.stating = append(r.stating, statingColumn{i, kind})
			hasState, hasID = hasState || slices.Contains(stateColumns, name), hasID || !slices.Contains(stateColumns, name)
		case i != r.userID && i != r.userToken && !slices.Contains(r.watched, i) && !strings.EqualFold(name, r.Cursor):
			return fmt.Errorf("the query returns the column %q; it may return only user_id or user_token, %v, token_id, session_id, the cursor and the columns in watch", name, stateColumns)
		}
	}
	switch hasUser := r.userID >= 0 || r.userToken >= 0; {
	case r.Cursor != "" && !slices.Contains(names, strings.ToLower(r.Cursor)):
		return fmt.Errorf("the cursor is %q, and the query does not return that column", r.Cursor)
	case r.Watch != nil && r.userID < 0:
		return errors.New("with watch, the query must return user_id, as in SELECT id AS user_id")
	case r.Watch != nil, hasID && !hasState, hasUser && hasState:
		return nil
	}
	return fmt.Errorf("the query must return user_id, and one or more of %v or of the columns in watch; or else token_id or session_id", stateColumns)
}

func (r *tableRows) Row(cells []database.Cell) {
	user, banned := r.userOf(cells), false
	for _, column := range r.stating {
		text := cells[column.position].Text
		switch {
		case column.kind == revocation.Token || column.kind == revocation.Session:
			r.stated.addID(column.kind, string(text))
		case column.kind == revocation.Ban:
			banned = r.readBan(user, text)
		case len(text) == 0:
		case column.kind == revocation.Version:
			r.stated.addVersion(string(user), string(text))
		default:
			r.stated.addCutOff(string(user), string(text))
		}
	}
	if len(r.missing) > 0 {
		delete(r.missing, string(user))
	}
	if len(user) > 0 && len(r.sample) < sampleSize {
		r.sample = append(r.sample, string(user))
	}
	if r.digests == nil || len(user) == 0 {
		return
	}
	r.values = r.values[:0]
	for _, position := range r.watched {
		value := cells[position].Text
		if cells[position].Null {
			value = nil
		} else if value == nil {
			value = []byte{}
		}
		r.values = append(r.values, value)
	}
	r.digests.Add(user, banned, r.values)
}

func (r *tableRows) readBan(user, text []byte) bool {
	switch string(text) {
	case "t", "1", "true", "\x01":
		r.stated.addBan(user, true)
		return true
	case "f", "0", "false", "\x00", "":
		r.stated.addBan(user, false)
	default:
		r.fault = cmp.Or(r.fault, errors.New("the column banned is not a boolean"))
	}
	return false
}

// userOf returns the id as a revocation takes it, or nil if the row names nobody.
func (r *tableRows) userOf(cells []database.Cell) []byte {
	if r.userID >= 0 && len(cells[r.userID].Text) > 0 {
		id := cells[r.userID].Text
		if !utf8.Valid(id) || len(id) > token.MaxSize || (bytes.Contains(id, []byte("eyJ")) && paste.HasToken(string(id))) {
			r.fault = cmp.Or(r.fault, errors.New("a user_id is not an id in UTF-8; have the query turn a binary one into the text that tokens have"))
			return nil
		}
		return id
	}
	if r.userToken < 0 || len(cells[r.userToken].Text) == 0 {
		return nil
	}
	id, _ := r.with.Checker.ForTeam(r.Team).Identify(string(cells[r.userToken].Text))
	if id == nil || id.Issuer != r.Issuer || id.User == "" {
		r.fault = cmp.Or(r.fault, errors.New("a user_token is not a token of this source's issuer that names a user"))
		return nil
	}
	return []byte(r.stated.issuer.StripUserPrefix + id.User) // The prefix is stripped once more on the way in.
}

// digestedColumns leaves out banned, of which only a change to true counts.
func digestedColumns(c config.Source) []config.WatchedColumn {
	return slices.DeleteFunc(slices.Clone(c.Watch), func(column config.WatchedColumn) bool { return column.Name == bannedColumn })
}

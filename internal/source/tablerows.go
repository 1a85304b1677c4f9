package source

import (
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/rescind/rescind/shared/revocation"
)

var (
	// A row names its user by id, or by one of their tokens, which may be all that is left of a deleted one.
	userColumns  = []string{"user_id", "user_token"}
	stateColumns = []string{"token_version", "revoked_before", "banned"}
	// These revoke by themselves.
	idColumns = map[string]revocation.Kind{"token_id": revocation.Token, "jti": revocation.Token, "session_id": revocation.Session}
)

// checkColumns refuses unknown ones, because a misspelt column would revoke nothing.
func (p *tablePoll) checkColumns(columns []pgconn.FieldDescription) error {
	var hasUser, hasState, hasID bool
	for _, column := range columns {
		switch name := column.Name; {
		case slices.Contains(userColumns, name):
			hasUser = true
		case slices.Contains(stateColumns, name):
			hasState = true
		case idColumns[name] != "":
			hasID = true
		case name != p.Cursor:
			return fmt.Errorf("the query returns the column %q; it may return only user_id or user_token, %v, token_id, session_id and the cursor", name, stateColumns)
		}
	}
	if hasID && !hasState || hasUser && hasState {
		return nil
	}
	return fmt.Errorf("the query must return user_id, and one or more of %v; or else token_id or session_id", stateColumns)
}

func readRow(r *reading, row map[string]string) {
	for column, kind := range idColumns {
		if row[column] != "" {
			r.facts = append(r.facts, fact(kind, row[column], "logout"))
		}
	}
	user := row["user_id"]
	if raw := row["user_token"]; user == "" && raw != "" {
		id, _ := r.with.Checker.Identify(raw)
		issuer := r.with.Config().Policy.Issuer(r.Issuer)
		if id == nil || issuer == nil || id.Issuer != r.Issuer || id.User == "" {
			r.fault = errors.New("a user_token is not a token of this source's issuer that names a user")
			return
		}
		user = issuer.StripUserPrefix + id.User // The prefix is stripped once more on the way in.
	}
	if user == "" {
		return
	}
	if version := row["token_version"]; version != "" {
		r.version(user, version)
	}
	if before := row["revoked_before"]; before != "" {
		r.cutOff(user, before)
	}
	switch banned, found := row["banned"]; {
	case !found:
	case banned == "t" || banned == "1":
		r.facts = append(r.facts, fact(revocation.Ban, user, ""))
	case banned == "f" || banned == "0" || banned == "":
		r.facts = append(r.facts, unban(user))
	default:
		r.fault = errors.New("the column banned is not a boolean")
	}
}

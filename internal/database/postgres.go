package database

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/rescind/rescind/config"
)

type postgres struct {
	query string
}

func openPostgres(source config.Source) (dialect, *sql.DB, error) {
	settings, err := pgx.ParseConfig(source.PostgresURL)
	if err != nil {
		return nil, nil, errors.New("the url cannot be read") // The cause would quote it.
	}
	if source.Team != "" {
		dropInherited(settings, source.PostgresURL)
	}
	// Nothing is prepared, which poolers do not allow.
	settings.DefaultQueryExecMode, settings.ConnectTimeout = pgx.QueryExecModeExec, connectTimeout
	settings.RuntimeParams["client_encoding"] = "UTF8"
	return postgres{source.Query}, stdlib.OpenDB(*settings), nil
}

// dropInherited takes out the credentials and parameters that the driver has found in the server's environment and home folder.
func dropInherited(settings *pgx.ConnConfig, address string) {
	u, _ := url.Parse(address) // The policy's reader has checked it.
	settings.Password, _ = u.User.Password()
	settings.Database = strings.TrimPrefix(u.Path, "/")
	maps.DeleteFunc(settings.RuntimeParams, func(name, _ string) bool { return !u.Query().Has(name) })
	for _, each := range append(slices.Clip(settings.Fallbacks), &pgconn.FallbackConfig{TLSConfig: settings.TLSConfig}) {
		if each.TLSConfig != nil {
			each.TLSConfig.Certificates = nil
		}
	}
}

func (postgres) column(name string) string                     { return pgx.Identifier{name}.Sanitize() }
func (postgres) asStored(column string) string                 { return column }
func (postgres) placeholder(number int) string                 { return "$" + strconv.Itoa(number) }
func (postgres) spellings(user string) []any                   { return []any{user} }
func (postgres) blocksWriters(context.Context, *sql.Conn) bool { return false }

// read has row-level security off, so a query that it would filter fails. A hidden row would count as deleted.
// Only if policies are known to show this role rows does it try again with security on.
func (p postgres) read(ctx context.Context, conn *sql.Conn, work func(*sql.Tx) error) error {
	try := func(rowSecurity bool) error {
		return readOnly(ctx, conn, func(tx *sql.Tx) error {
			const settings = `SELECT set_config('TimeZone', 'UTC', true), set_config('DateStyle', 'ISO', true), set_config('lock_timeout', '%d', true), set_config('row_security', '%t', true)`
			if _, err := tx.ExecContext(ctx, fmt.Sprintf(settings, lockTimeout.Milliseconds(), rowSecurity)); err != nil {
				return err
			}
			return work(tx)
		})
	}
	err := try(false)
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok || refusal.Routine != "check_enable_rls":
		return err
	case p.hasPolicies(ctx, conn, refusal.Message):
		return try(true)
	}
	return errors.New(refusal.Message + "; without a policy for this role it would see no rows, so add one, or give the role BYPASSRLS")
}

// hasPolicies reports whether each guarded table that the query or a refusal names has a policy
// that is meant for this role: one that names it, or that shows every row.
func (p postgres) hasPolicies(ctx context.Context, conn *sql.Conn, refusal string) (all bool) {
	err := conn.QueryRowContext(ctx, `
		SELECT coalesce(bool_and(EXISTS (
			SELECT FROM pg_policy, unnest(polroles) AS role WHERE polrelid = t.oid AND polpermissive AND polcmd IN ('r', '*')
				AND CASE WHEN role = 0 THEN pg_get_expr(polqual, polrelid) = 'true' ELSE pg_has_role(role, 'USAGE') END
		)), false)
		FROM pg_class AS t
		WHERE relrowsecurity AND (strpos($1, '"' || relname || '"') > 0
			OR (has_any_column_privilege(t.oid, 'SELECT') AND lower(relname) = ANY (regexp_split_to_array(lower($2), '\W+'))))`,
		refusal, p.query).Scan(&all)
	return err == nil && all
}

// commits needs no privilege. A standby knows only the transactions that have written, and its own locks
// say nothing of the primary's.
func (postgres) commits(ctx context.Context, conn *sql.Conn) (*commits, error) {
	var isStandby bool
	var locks string
	open := &commits{overlap: overlap}
	err := conn.QueryRowContext(ctx, `
		SELECT pg_is_in_recovery(),
			array_to_string(ARRAY(SELECT virtualxid FROM pg_locks WHERE locktype = 'virtualxid' AND granted AND pid <> pg_backend_pid()), ' '),
			txid_snapshot_xmin(txid_current_snapshot()), txid_snapshot_xmax(txid_current_snapshot())`,
	).Scan(&isStandby, &locks, &open.oldestID, &open.nextID)
	if isStandby {
		open.overlap = blindOverlap
	} else {
		open.locks = strings.Fields(locks)
	}
	return open, err
}

func (postgres) explain(err error) error {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, driver.ErrBadConn):
		return errConnectionLost
	case !ok:
		return err
	case failure.Code == "55P03":
		return fmt.Errorf("a table is locked: %w", errLocked)
	}
	return explainState(failure.Code, failure.Message)
}

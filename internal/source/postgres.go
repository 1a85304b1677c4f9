package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/rescind/rescind/shared/throttle"
)

const (
	connectTimeout = 5 * time.Second
	pollTimeout    = 10 * time.Minute
	// overlap covers a cursor that the application works out before its transaction begins.
	overlap = 5 * time.Second
	// rereadEvery covers a change that left the cursor column as it was.
	rereadEvery = time.Hour
)

// A tablePoll follows an operator's query over one connection.
//
// A row can commit after others with a later cursor have been read. So the greatest cursor
// that a poll sees is only a candidate. Polls go on from the old one until every
// transaction that could hold such a row has ended, and its rows have been read.
type tablePoll struct {
	*source
	conn *pgx.Conn
	// after is empty while every row is to be read.
	after     string
	candidate *candidate
	reread    time.Time
	// rowSecurity is off unless a policy is known to show this role rows. A query that it would filter then fails.
	rowSecurity bool
}

type candidate struct {
	cursor string
	seen   time.Time
	// awaited are those that were open once the overlap had passed.
	awaited *transactions
}

// transactions are those that are open at one moment.
type transactions struct {
	// locks shows those that have not written yet too. The ids show prepared ones, which have no such lock.
	locks            []string
	oldestID, nextID int64
}

func (s *source) followPostgres(ctx context.Context) error {
	settings, err := pgx.ParseConfig(s.PostgresURL)
	if err != nil {
		return errors.New("the url cannot be read") // The cause would quote it.
	}
	// Values come as text, and nothing is prepared, which poolers do not allow.
	settings.DefaultQueryExecMode, settings.ConnectTimeout = pgx.QueryExecModeExec, connectTimeout
	settings.RuntimeParams["client_encoding"] = "UTF8"
	conn, err := pgx.ConnectConfig(ctx, settings)
	if err != nil {
		return err
	}
	defer conn.Close(context.WithoutCancel(ctx))

	p := &tablePoll{source: s, conn: conn, reread: time.Now()}
	for ; ctx.Err() == nil; throttle.Sleep(ctx, s.Interval) {
		r := &reading{source: s}
		if err := p.poll(ctx, r); err != nil {
			// Errors in data quote it.
			if failure, ok := errors.AsType[*pgconn.PgError](err); ok && strings.HasPrefix(failure.Code, "22") {
				return fmt.Errorf("the query met bad data (SQLSTATE %s)", failure.Code)
			}
			return err
		}
		s.report(r.fault)
	}
	return nil
}

func (p *tablePoll) poll(ctx context.Context, r *reading) error {
	// A query may take long, so it would be slow to show that the connection is dead.
	brief, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if err := p.conn.Ping(brief); err != nil {
		return err
	}
	ctx, cancel = context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	ripe, err := p.isCandidateVisible(ctx)
	if err != nil {
		return err
	}
	after := p.after
	if time.Since(p.reread) > rereadEvery {
		after, p.reread = "", time.Now()
	}
	p.rowSecurity = false
	greatest, err := p.readRows(ctx, r, after)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Routine == "check_enable_rls" {
		if p.rowSecurity = p.hasPolicies(ctx, refusal.Message); !p.rowSecurity {
			return fmt.Errorf("%w; without a policy for this role it would see no rows, so add one, or give the role BYPASSRLS", err)
		}
		greatest, err = p.readRows(ctx, r, after)
	}
	if err != nil {
		return err
	}
	if ripe {
		p.after, p.candidate = p.candidate.cursor, nil
	}
	if p.candidate == nil && greatest != "" && greatest != p.after {
		p.candidate = &candidate{cursor: greatest, seen: time.Now()}
	}
	return nil
}

// hasPolicies reports whether each guarded table that the query or a refusal names has a policy
// that is meant for this role: one that names it, or that shows every row.
func (p *tablePoll) hasPolicies(ctx context.Context, refusal string) (all bool) {
	err := p.conn.QueryRow(ctx, `
		SELECT coalesce(bool_and(EXISTS (
			SELECT FROM pg_policy, unnest(polroles) AS role WHERE polrelid = t.oid AND polpermissive AND polcmd IN ('r', '*')
				AND CASE WHEN role = 0 THEN pg_get_expr(polqual, polrelid) = 'true' ELSE pg_has_role(role, 'USAGE') END
		)), false)
		FROM pg_class AS t
		WHERE relrowsecurity AND (strpos($1, '"' || relname || '"') > 0
			OR (has_any_column_privilege(t.oid, 'SELECT') AND lower(relname) = ANY (regexp_split_to_array(lower($2), '\W+'))))`,
		refusal, p.Query).Scan(&all)
	return err == nil && all
}

// isCandidateVisible reports whether the next reading shows every row up to the candidate. It needs no privilege.
func (p *tablePoll) isCandidateVisible(ctx context.Context) (bool, error) {
	c := p.candidate
	if c == nil || time.Since(c.seen) < overlap {
		return false, nil
	}
	var open transactions
	if err := p.conn.QueryRow(ctx, `
		SELECT ARRAY(SELECT virtualxid FROM pg_locks WHERE locktype = 'virtualxid' AND granted AND pid <> pg_backend_pid()),
			txid_snapshot_xmin(txid_current_snapshot()), txid_snapshot_xmax(txid_current_snapshot())`,
	).Scan(&open.locks, &open.oldestID, &open.nextID); err != nil {
		return false, err
	}
	c.awaited = cmp.Or(c.awaited, &open)
	stillOpen := func(lock string) bool { return slices.Contains(open.locks, lock) }
	return open.oldestID >= c.awaited.nextID && !slices.ContainsFunc(c.awaited.locks, stillOpen), nil
}

// readRows returns the greatest cursor that it saw.
func (p *tablePoll) readRows(ctx context.Context, r *reading, after string) (greatest string, err error) {
	tx, err := p.conn.BeginTx(ctx, pgx.TxOptions{AccessMode: pgx.ReadOnly})
	if err != nil {
		return "", err
	}
	defer tx.Rollback(ctx) //nolint:errcheck // Nothing was written.
	if _, err := tx.Exec(ctx, "SELECT set_config('TimeZone', 'UTC', true), set_config('DateStyle', 'ISO', true), set_config('row_security', $1, true)", strconv.FormatBool(p.rowSecurity)); err != nil {
		return "", err
	}
	query, arguments := "SELECT * FROM (\n"+p.Query+"\n) AS source", []any{}
	cursor := pgx.Identifier{p.Cursor}.Sanitize()
	if after != "" {
		query, arguments = query+" WHERE "+cursor+" > $1", append(arguments, after)
	}
	if p.Cursor != "" {
		query += " ORDER BY " + cursor + " NULLS FIRST"
	}
	rows, err := tx.Query(ctx, query, arguments...)
	if err != nil {
		return "", err
	}
	defer rows.Close()
	columns := rows.FieldDescriptions()
	if len(columns) > 0 { // A query that has failed has none.
		if err := p.checkColumns(columns); err != nil {
			return "", err
		}
	}

	for rows.Next() {
		row := map[string]string{}
		for i, column := range columns {
			value := string(rows.RawValues()[i])
			if column.DataTypeOID == pgtype.BPCharOID {
				value = strings.TrimRight(value, " ")
			}
			if row[column.Name] = value; column.Name == p.Cursor && !isAhead(column, value) {
				greatest = value
			}
		}
		readRow(r, row)
		if err := r.flush(ctx, readingBatch); err != nil {
			return "", err
		}
	}
	return greatest, errors.Join(rows.Err(), r.flush(ctx, 0))
}

// isAhead reports whether a cursor is a time that is still to come. To go on from that one
// would hide every change until then.
func isAhead(column pgconn.FieldDescription, value string) bool {
	if column.DataTypeOID != pgtype.TimestamptzOID && column.DataTypeOID != pgtype.TimestampOID {
		return false
	}
	at, _ := timeOf(value, withZone, withoutZone)
	return value == "infinity" || at.After(time.Now())
}

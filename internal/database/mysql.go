package database

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"strings"

	driver "github.com/go-sql-driver/mysql"

	"github.com/rescind/rescind/config"
)

// mysql also serves MariaDB.
type mysql struct{}

func openMySQL(source config.Source) (dialect, *sql.DB, error) {
	u, err := url.Parse(source.MySQLURL)
	if err != nil {
		return nil, nil, errors.New("the url cannot be read") // The cause would quote it.
	}
	settings := driver.NewConfig()
	settings.Net, settings.Addr, settings.DBName, settings.User = "tcp", u.Host, strings.TrimPrefix(u.Path, "/"), u.User.Username()
	settings.Passwd, _ = u.User.Password()
	settings.Timeout, settings.Logger = connectTimeout, &driver.NopLogger{}
	// A prepared statement gives some values in another form, which would look like a change.
	settings.InterpolateParams = true
	// A server's own sql_select_limit would leave rows out in silence.
	settings.Params = map[string]string{"time_zone": "'+00:00'", "sql_select_limit": "18446744073709551615", "lock_wait_timeout": fmt.Sprint(lockTimeout.Seconds())}
	if settings.TLSConfig = u.Query().Get("tls"); settings.TLSConfig == "" {
		settings.TLSConfig = "preferred"
	}
	if source.Authorities != "" {
		settings.TLS = &tls.Config{RootCAs: x509.NewCertPool(), ServerName: u.Hostname()}
		settings.TLS.RootCAs.AppendCertsFromPEM([]byte(source.Authorities))
	}
	connector, err := driver.NewConnector(settings)
	if err != nil {
		return nil, nil, err
	}
	return mysql{}, sql.OpenDB(connector), nil
}

func (mysql) column(name string) string                     { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }
func (mysql) asStored(column string) string                 { return column }
func (mysql) placeholder(int) string                        { return "?" }
func (mysql) spellings(user string) []any                   { return []any{user} }
func (mysql) blocksWriters(context.Context, *sql.Conn) bool { return false }

func (mysql) read(ctx context.Context, conn *sql.Conn, work func(*sql.Tx) error) error {
	return readOnly(ctx, conn, work)
}

// commits knows no transactions. To see those takes the right to see every session's statements.
func (mysql) commits(context.Context, *sql.Conn) (*commits, error) {
	return &commits{overlap: blindOverlap}, nil
}

func (mysql) explain(err error) error {
	const lockWaitTimeout = 1205
	failure, ok := errors.AsType[*driver.MySQLError](err)
	switch {
	case errors.Is(err, driver.ErrInvalidConn):
		return errConnectionLost
	case !ok:
		return err
	case failure.Number == lockWaitTimeout:
		return fmt.Errorf("a table is locked: %w", errLocked)
	case failure.SQLState == [5]byte{}: // It has refused the connection.
		return errors.New(failure.Message)
	}
	return fmt.Errorf("error %d: %w", failure.Number, explainState(string(failure.SQLState[:]), failure.Message))
}

package applications

import (
	"compress/gzip"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
)

// A puppet is an application that does what a request's query says:
//
//	delay   takes so long
//	sql     runs a statement
//	hold    waits for the test, before it answers
//	crash   drops the connection
//	status  answers with that
//	user    names that user in the reply, with a new token of theirs
//	pad     makes the reply so much longer
type puppet struct {
	db *rig.Database
	// holds has a channel for each value of hold. The application sends on it, and then waits for it.
	holds sync.Map
}

func behind(db *rig.Database, servers ...*rig.Server) *puppet {
	p := &puppet{db: db}
	server := httptest.NewServer(p)
	servers[0].T.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	for _, s := range servers {
		s.Ports[site.UpstreamPort] = server.Listener.Addr().(*net.TCPAddr).Port
	}
	return p
}

func (p *puppet) newHold() (query string, held chan struct{}) {
	id, held := lab.Unique(), make(chan struct{})
	p.holds.Store(id, held)
	return "hold=" + id, held
}

func tokenOfNow(user string) string {
	return lab.Mint(claims{"sub": user, "iat": time.Now().Unix()})
}

func (p *puppet) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	query := r.URL.Query()
	if delay, err := time.ParseDuration(query.Get("delay")); err == nil {
		time.Sleep(delay)
	}
	if query.Has("sql") {
		p.db.Run("%s", query.Get("sql"))
	}
	reply := claims{"Header": r.Header, "Body": string(body)}
	if user := query.Get("user"); user != "" {
		reply["user"], reply["jwt"] = claims{"id": user}, tokenOfNow(user)
		w.Header().Set("New-Token", "Bearer "+tokenOfNow(user))
		split := tokenOfNow(user)
		dot := strings.LastIndex(split, ".")
		w.Header()["Set-Cookie"] = []string{"jwt_hp=" + split[:dot] + "; Path=/", "jwt_s=" + split[dot+1:] + "; HttpOnly"}
	}
	if held, found := p.holds.Load(query.Get("hold")); found {
		held.(chan struct{}) <- struct{}{}
		select {
		case <-held.(chan struct{}):
		case <-r.Context().Done():
		}
	}
	if query.Has("crash") {
		panic(http.ErrAbortHandler)
	}
	if size, err := strconv.Atoi(query.Get("pad")); err == nil {
		reply["zzz"] = strings.Repeat(" ", size)
	}
	w.Header().Set(lab.UpstreamMark, "yes")
	var out io.Writer = w
	if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		w.Header().Set("Content-Encoding", "gzip")
		zipped := gzip.NewWriter(w)
		defer zipped.Close()
		out = zipped
	}
	if status, err := strconv.Atoi(query.Get("status")); err == nil {
		w.WriteHeader(status)
	}
	_ = json.NewEncoder(out).Encode(reply)
}

// usersTable returns a database with one, and the source that watches it.
func usersTable(db *rig.Database, settings string) (source string) {
	db.Run("CREATE TABLE users (id varchar(40) PRIMARY KEY, password varchar(40), nickname varchar(40), active boolean DEFAULT true)")
	db.Grant("users")
	return "sources: [{name: users, " + db.Source + ", query: 'SELECT id AS user_id, password, NOT active AS banned FROM users', watch: password, " + settings + "}]\n"
}

func addUsers(db *rig.Database, ids ...string) {
	db.T.Helper()
	db.Run("INSERT INTO users (id, password) VALUES ('%s', 'hush-1')", strings.Join(ids, "', 'hush-1'), ('"))
}

func newPassword(user string) string {
	return "UPDATE users SET password = 'hush-" + lab.Unique() + "' WHERE id = '" + user + "'"
}

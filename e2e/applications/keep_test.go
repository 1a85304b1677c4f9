package applications

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

const keepingRoutes = `
token_from: [{header: Authorization}, {cookie: [jwt_hp, jwt_s]}]
routes:
  - {path: /reset, auth: none, on_success: {read: users, keep_new_tokens: true}}
  - {path: /named, auth: none, on_success: {revoke: user, user: reply.user.id, keep_new_tokens: true}}
  - {path: /password, on_success: {revoke: user, keep_new_tokens: true}}
  - {path: /everywhere, action: logout, scope: user}
`

func changing(path, user, statement string) string {
	return path + "?" + url.Values{"user": {user}, "sql": {statement}}.Encode()
}

// expectNew holds each token in a reply to an outcome: in its body, in a header and in two cookies.
func expectNew(t *testing.T, gateways []*rig.Gateway, reply lab.Answer, want string) {
	t.Helper()
	rig.Expect(t, gateways, reply.Field("jwt"), want)
	rig.Expect(t, gateways, strings.TrimPrefix(reply.Header.Get("New-Token"), "Bearer "), want)
	cookies := reply.Header["Set-Cookie"]
	for _, g := range gateways {
		if got := lab.Send("GET", g.URL("/orders"), "", "", "Cookie: "+cookies[0]+"; "+cookies[1]).Outcome(); got != want {
			t.Fatalf("%s: the cookies get %s, want %s", g.Name, got, want)
		}
	}
}

// startWatching has three users for each shell, named after it.
func startWatching(t *testing.T, interval, routes string) (*rig.Server, *puppet, []*rig.Gateway) {
	db := rig.SQLiteWAL.Start(t)
	source := usersTable(db, "interval: "+interval)
	for _, kind := range rig.AllShells() {
		addUsers(db, kind.Name+"1", kind.Name+"2", kind.Name+"3")
	}
	s := startServer(t, shop+source+routes)
	app := behind(db, s)
	s.AwaitSources("users")
	return s, app, s.Front(rig.AllShells()...)
}

func TestTheTokensInAReplyOutliveItsOwnChange(t *testing.T) {
	t.Parallel()
	s, _, gateways := startWatching(t, "1h", keepingRoutes)
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		user := g.Name + "1"
		reply := g.Want(g.Post("/?user="+user, tokenOf(user), ""), "allow")
		// Each change ends the tokens that the one before has kept.
		for _, path := range []string{"/reset", "/password", "/password", "/named"} {
			old := reply
			reply = g.Want(g.Post(changing(path, user, newPassword(user)), old.Field("jwt"), ""), "allow")
			expectNew(t, gateways, reply, "allow")
			expectNew(t, gateways, old, "user_revoked")
		}
		g.Want(g.Post("/everywhere", reply.Field("jwt"), ""), "status 204")
		rig.Expect(t, gateways, strings.TrimPrefix(reply.Header.Get("New-Token"), "Bearer "), "user_revoked")

		// The table has no such user, so the cut-off is the route's own.
		for _, path := range []string{"/password", "/named"} {
			stranger := lab.Unique()
			expectNew(t, gateways, g.Post(path+"?user="+stranger, tokenOf(stranger), ""), "allow")
			rig.Expect(t, gateways, tokenOf(stranger), "user_revoked")
		}

		// An old token is not spared though the reply has it, and its issuer's clock is ahead.
		user = g.Name + "2"
		echoed := lab.Mint(claims{"sub": user, "iat": time.Now().Unix() + 1})
		expectNew(t, gateways, g.Post(changing("/reset", user, newPassword(user)), echoed, ""), "allow")
		rig.Expect(t, gateways, echoed, "user_revoked")
	})
	if listed := s.MustRun("list", "--json") + s.MustRun("export"); strings.Contains(listed, `"kept"`) || len(s.Audit("event=token_kept")) == 0 {
		t.Errorf("there is no event, or a kept token is listed as revoked:\n%s", listed)
	}
}

func TestATokenIsKeptOnlyFromTheOneCutOffOfItsChange(t *testing.T) {
	t.Parallel()
	s, app, gateways := startWatching(t, "100ms", keepingRoutes)
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		cases := []struct {
			meanwhile func(user string)
			want      string
		}{
			{func(string) {}, "allow"},
			{func(user string) {
				lab.Check(t, s.Call("POST", "/v1/revocations?wait=false", service.Request{Kind: "user", Value: service.Text(user)}, new(any)))
			}, "user_revoked"},
			{func(user string) { app.db.Run("%s", newPassword(user)) }, "user_revoked"},
		}
		lab.InParallel(len(cases), len(cases), func(i int) {
			user := fmt.Sprint(g.Name, i+1)
			hold, held := app.newHold()
			go func() {
				<-held
				lab.Await(t, "a poll finds the change first", func() bool { return len(s.Audit("user="+user)) > 0 })
				cases[i].meanwhile(user)
				close(held)
			}()
			expectNew(t, gateways, g.Want(g.Post(changing("/reset", user, newPassword(user))+"&"+hold, "", ""), "allow"), cases[i].want)
		})
	})
}

// A thief who knows the password changes it at the same moment as the victim does.
func TestOfTwoChangesAtOnceTheEarlierKeepsNothing(t *testing.T) {
	t.Parallel()
	_, app, gateways := startWatching(t, "1h", keepingRoutes)
	// The gateways take turns. A reading for another one could fall between the two changes, and make two cut-offs.
	for _, g := range gateways {
		// The table has the first user, so a reading makes the one cut-off. For the second, the thief's request does.
		for user, path := range map[string]string{g.Name + "1": "/reset", lab.Unique(): "/password"} {
			var replies [2]chan lab.Answer
			var holds [2]chan struct{}
			for i := range replies {
				var hold string
				hold, holds[i] = app.newHold()
				replies[i] = make(chan lab.Answer, 1)
				go func() { replies[i] <- g.Post(changing(path, user, newPassword(user))+"&"+hold, tokenOf(user), "") }()
			}
			<-holds[0]
			<-holds[1]
			close(holds[0])
			thiefs := <-replies[0]
			expectNew(t, gateways, thiefs, "allow")
			close(holds[1])
			g.Want(<-replies[1], "allow")
			expectNew(t, gateways, thiefs, "user_revoked")
			rig.Expect(t, gateways, tokenOfNow(user), "allow")
		}
	}
}

func TestATokenIsKeptFromACutOffThatTheTableStates(t *testing.T) {
	t.Parallel()
	db := rig.PostgreSQL.Start(t)
	db.Run("CREATE TABLE users (id text, changed_at timestamptz)")
	db.Grant("users")
	s := startServer(t, shop+"sources: [{name: users, "+db.Source+", query: 'SELECT id AS user_id, changed_at AS revoked_before FROM users'}]"+keepingRoutes)
	behind(db, s)
	gateways := s.Front(rig.AllShells()...)
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		reply := g.Post(changing("/reset", g.Name, "INSERT INTO users VALUES ('"+g.Name+"', now())"), "", "")
		expectNew(t, gateways, reply, "allow")
		rig.Expect(t, gateways, tokenOf(g.Name), "user_revoked")
		rig.Expect(t, gateways, tokenOfNow(g.Name), "allow")
	})
}

// A race is a thief's against one victim.
type race struct {
	user string
	// path is that of the victim's reset, or "" for one in SQL.
	path  string
	begin time.Time
	// loot has the thief's tokens, and arrivals when each reached them.
	loot     []string
	arrivals []time.Time
	reply    lab.Answer
}

func (r *race) run(random *rand.Rand, db *rig.Database, thiefs, victims *rig.Gateway) {
	var resetting sync.WaitGroup
	defer resetting.Wait()
	resetting.Go(func() {
		if <-time.After(time.Until(r.begin)); r.path == "" {
			db.Run("%s", newPassword(r.user))
		} else {
			r.reply = victims.Post(changing(r.path, r.user, newPassword(r.user)), "", "")
		}
	})
	r.loot, r.arrivals = []string{tokenOfNow(r.user)}, []time.Time{time.Now()}
	for time.Since(r.begin) < 15*time.Second {
		got := thiefs.Post(fmt.Sprintf("/refresh?user=%s&delay=%dms", r.user, random.IntN(200)), r.loot[len(r.loot)-1], "")
		if got.Outcome() != "allow" {
			return
		}
		r.loot, r.arrivals = append(r.loot, got.Field("jwt")), append(r.arrivals, time.Now())
	}
}

// The manual states the window: a refresh gets past a cut-off only if it was admitted before its gateway had that,
// and ended more than half a second after the change was found. That takes a stalled machine, and so is rare.
func TestAThiefWhoRefreshesInALoopEndsWithNothing(t *testing.T) {
	t.Parallel()
	const seed, races, window = 23, 36, 500 * time.Millisecond
	db := rig.SQLiteWAL.Start(t)
	s := newServer(t, shop+usersTable(db, "interval: 100ms")+keepingRoutes+"  - {path: /plain, auth: none, on_success: {read: users}}\n")
	behind(db, s)
	for i := range races {
		addUsers(db, fmt.Sprint(i))
	}
	s.Start()
	s.AwaitSources("users")
	gateways := s.Front(rig.AllShells()...)
	var refreshes, stalled atomic.Int64
	lab.InParallel(races, 6, func(i int) {
		random := rand.New(rand.NewPCG(seed, uint64(i)))
		r := &race{user: fmt.Sprint(i), path: []string{"/reset", "/named", "/plain", ""}[i%4], begin: time.Now().Add(time.Duration(random.IntN(1000)) * time.Millisecond)}
		r.run(random, db, gateways[i%3], gateways[random.IntN(3)])
		refreshes.Add(int64(len(r.loot)))

		events := s.Audit("event=revoked&user=" + r.user)
		first := slices.IndexFunc(r.loot, func(token string) bool { return gateways[i%3].Get("/orders", token).Outcome() != "user_revoked" })
		switch {
		case len(events) != 1:
			t.Errorf("race %d: got the events %+v", i, events)
		case first > 0 && r.arrivals[first].Sub(events[0].At) > window && r.arrivals[first-1].Sub(events[0].At) < 4*window:
			stalled.Add(1)
		case first >= 0:
			t.Errorf("race %d at %q: the thief keeps token %d of %d", i, r.path, first, len(r.loot))
		}
		if r.path == "/reset" || r.path == "/named" {
			gateways[0].Want(gateways[0].Get("/orders", r.reply.Field("jwt")), "allow")
		}
		gateways[0].Want(gateways[0].Get("/orders", tokenOfNow(r.user)), "allow")
	})
	if t.Logf("%d refreshes, and %d races within the window", refreshes.Load(), stalled.Load()); stalled.Load() > 1 || refreshes.Load() < 2*races {
		t.Error("that is too many races, or too few refreshes")
	}
}

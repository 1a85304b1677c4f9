package sources

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// keySource never scans at an interval, so only tracking can bring a change in time.
func keySource(kind, url, pattern string) string {
	return fmt.Sprintf(`{name: %s, type: redis_keys, kind: %[1]s, url: "%s", pattern: "%s", interval: 1d}`, kind, url, pattern)
}

// readOnlyUser returns the line of redis.conf for the user that the manual describes.
func readOnlyUser(t testing.TB) string {
	return "user " + regexp.MustCompile(`ACL SETUSER (.*)`).FindStringSubmatch(lab.ReadFile(t, "../../docs/sources.md"))[1]
}

func TestRedisKeys(t *testing.T) {
	t.Parallel()
	redis := lab.StartRedis(t, readOnlyUser(t))
	wire := lab.NewLink(t, redis.Port)
	url := "redis://rescind:PASSWORD@" + proc.Address(wire.Port)
	do := func(command ...string) { lab.Must(redis.Do(command...)) }
	do("SET", "blacklist:before-the-start", "")
	kinds := []string{"token", "session", "user", "version", "ban"}
	s := rig.StartExample(t, slices.Concat(lab.OnIssuer("first_version: 1"), lab.WithSources(
		keySource("token", url, "blacklist:{value}"), keySource("session", url, "s[*]:{value}:ended"), keySource("user", url, "revoked:user:{value}"),
		keySource("version", url, "token_version:{value}"), keySource("ban", url, "banned:{value}"),
	))...)
	gateways := s.Front(rig.BothGateways()...)
	s.AwaitSources(kinds...)
	rig.ExpectOf(t, gateways, claims{"jti": "before-the-start"}, "token_revoked")

	whole, now := lab.Mint(nil), time.Now()
	do("MSET", "token_version:first", "1", "revoked:user:never", "0", "s[*]:open:started", "1", "blacklist:\xff", "")
	do("MSET", "blacklist:"+whole, "true", "s[*]:closed:ended", "1", "token_version:carol", "3", "banned:dave", "",
		"revoked:user:alice", fmt.Sprint(now.Unix()-60), "revoked:user:bob", `"`+now.Add(-time.Minute).UTC().Format("2006-01-02T15:04:05.000")+`"`)
	rig.ExpectSoon(t, gateways, "/orders", whole, "token_revoked")
	rig.ExpectOf(t, gateways, claims{"sid": "closed"}, "session_revoked")
	for _, user := range []string{"alice", "bob"} {
		rig.ExpectOf(t, gateways, claims{"sub": user}, "user_revoked")
		rig.ExpectOf(t, gateways, claims{"sub": user, "iat": now.Unix() - 10}, "allow")
	}
	rig.ExpectOf(t, gateways, claims{"sub": "carol", "token_version": 2}, "old_version")
	rig.ExpectOf(t, gateways, claims{"sub": "carol", "token_version": 3}, "allow")
	rig.ExpectOf(t, gateways, claims{"sub": "dave"}, "banned")
	if records := s.Records(); len(records) != 7 || strings.Contains(fmt.Sprint(records), whole) {
		t.Errorf("got %+v", records)
	}
	s.AwaitSourceError("token", "not UTF-8")
	if h := s.Source("user"); h.Errors > 0 {
		t.Errorf("got %+v", h)
	}

	// A value that cannot be read is reported, and stops nothing.
	do("MSET", "revoked:user:flag", "1", "token_version:text", "many")
	s.AwaitSourceError("user", "not a time")
	s.AwaitSourceError("version", "not a whole number")

	// A ban ends with its key, though a first replica has changed the replication id.
	replica := lab.StartRedis(t, fmt.Sprint("replicaof 127.0.0.1 ", redis.Port))
	lab.Await(t, "the replica attaches", func() bool { return rig.Says(redis, "connected_slaves:1", "INFO", "replication") })
	replica.Kill()
	do("PEXPIRE", "banned:dave", "1")
	rig.ExpectOf(t, gateways, claims{"sub": "dave"}, "allow")

	// What happens during a disconnect is made up for.
	do("MSET", "banned:erin", "", "banned:frank", "")
	rig.ExpectOf(t, gateways, claims{"sub": "erin"}, "banned")
	wire.Sever()
	s.AwaitSourceError("token", "connecting to Redis")
	s.AwaitSourceError("ban", "connecting to Redis")
	do("SET", "blacklist:unheard", "")
	do("DEL", "banned:erin")
	wire.Restore()
	rig.ExpectOf(t, gateways, claims{"jti": "unheard"}, "token_revoked")
	rig.ExpectOf(t, gateways, claims{"sub": "erin"}, "allow")

	// No loss revives anything.
	banned := []string{"frank"}
	for _, lose := range []func(){func() { do("FLUSHALL") }, func() { do("FLUSHDB"); do("CONFIG", "RESETSTAT") }, func() { lab.Check(t, redis.Restart()) }} {
		lose()
		// Two bans later, the source has been through the keys that it lost.
		for range 2 {
			banned = append(banned, lab.Unique())
			do("SET", "banned:"+banned[len(banned)-1], "")
			rig.ExpectOf(t, gateways, claims{"sub": banned[len(banned)-1]}, "banned")
		}
		for _, user := range banned {
			rig.Expect(t, gateways, lab.Mint(claims{"sub": user}), "banned")
		}
		s.AwaitSourceError("ban", "stays until you lift it")
		rig.Expect(t, gateways, whole, "token_revoked")
		rig.Expect(t, gateways, lab.Mint(claims{"sub": "carol", "token_version": 2}), "old_version")
	}
}

func TestRedisKeysWithoutTracking(t *testing.T) {
	t.Parallel()
	redis := lab.StartRedis(t, "user rescind on >secret ~* +@all -client -info")
	url := "redis://rescind:secret@" + proc.Address(redis.Port) + "/2"
	s := rig.StartExample(t, lab.WithSources(`{name: bans, type: redis_keys, kind: ban, url: "`+url+`", pattern: "{value}", interval: 100ms}`)...)
	gateways := s.Front(rig.Compiled)
	s.AwaitSources("bans")
	in := func(database int, command string) {
		lab.Must(redis.Do("EVAL", fmt.Sprintf("redis.call('SELECT', %d); redis.call(%s); return 1", database, command), "0"))
	}
	in(0, "'SET', 'elsewhere', ''")
	in(2, "'SET', 'alice', ''")
	rig.ExpectOf(t, gateways, claims{"sub": "alice"}, "banned")

	// Without INFO, a deletion cannot be told from a loss.
	in(2, "'RENAME', 'alice', 'bob'")
	rig.ExpectOf(t, gateways, claims{"sub": "bob"}, "banned")
	in(2, "'SET', 'carol', ''")
	rig.ExpectOf(t, gateways, claims{"sub": "carol"}, "banned")
	s.AwaitSourceError("bans", "INFO")
	rig.Expect(t, gateways, lab.Mint(claims{"sub": "alice"}), "banned")
	rig.Expect(t, gateways, lab.Mint(claims{"sub": "elsewhere"}), "allow")

	// While the key is there, a lift does not last.
	for id, r := range s.Records() {
		if r.Value != "carol" {
			s.Lift(id)
		}
	}
	rig.ExpectOf(t, gateways, claims{"sub": "bob"}, "banned")
	rig.Expect(t, gateways, lab.Mint(claims{"sub": "alice"}), "allow")

	// A reload stops the old source and starts the new.
	s.Reloaded(func() {
		s.SetPolicy("config/examples/rescind.yaml", lab.WithSources(`{name: bans, type: redis_keys, kind: token, url: "`+url+`", pattern: "{value}", interval: 100ms}`)...)
	})
	rig.ExpectOf(t, gateways, claims{"jti": "carol"}, "token_revoked")
	in(2, "'SET', 'dave', ''")
	rig.ExpectOf(t, gateways, claims{"jti": "dave"}, "token_revoked")
	rig.Expect(t, gateways, lab.Mint(claims{"sub": "dave"}), "allow")
}

package issuerhistory

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store/boltstore"
	"github.com/rescind/rescind/internal/store/storetest"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

func load(t *testing.T, issuers string) *config.Config {
	t.Helper()
	path := filepath.Join(t.TempDir(), "rescind.yaml")
	if err := os.WriteFile(path, []byte("issuers: ["+issuers+"]"), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func newStore(t *testing.T) *storetest.Running {
	s, err := boltstore.Open(t.TempDir(), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	return storetest.Run(t, s)
}

func noOldServer() bool { return false }

// adopt uses a new keeper each time, as a restart does.
func adopt(t *testing.T, s *storetest.Running, issuers string) (*Keeper, *config.Config) {
	t.Helper()
	k, c := NewKeeper(s, noOldServer), load(t, issuers)
	if err := k.Adopt(t.Context(), c); err != nil {
		t.Fatal(err)
	}
	if err := k.InStep(c, ""); err != nil {
		t.Fatal(err)
	}
	return k, c
}

func limitsFor(k *Keeper, c *config.Config, issuedAt time.Time) policy.Limits {
	issuer := c.Policy.Issuers[0]
	k.Bind(&issuer)
	return issuer.LimitsFor(issuedAt.UnixMilli())
}

func TestWhichChangesAreRefusedWithABanInForce(t *testing.T) {
	const shop, other = "{name: shop, issuer: a, secret: s}", "{name: other, issuer: b, secret: t}"
	with := func(settings string) string { return "{name: shop, issuer: a, secret: s, " + settings + "}" }
	sibling := func(name, prv string) string {
		return ", {name: " + name + ", issuer: a, secret: s, require_claims: {prv: " + prv + "}}"
	}
	pair := with("require_claims: {prv: A}") + sibling("staff", "B")
	for _, test := range []struct {
		// The last is tried. The ban is made before the first, or else at "ban".
		policies []string
		refused  bool
	}{
		{[]string{"{name: store, issuer: a, secret: s}"}, true},
		{[]string{"{name: store, secret: s}"}, true},
		{[]string{other, other + ", {name: store, issuer: a, secret: s}"}, true},
		{[]string{shop + "," + other, "{name: shop, issuer: b, secret: s}, {name: other, issuer: a, secret: t}"}, true},
		{[]string{other, "{name: shop, issuer: a, secret: s, claims: {user: email}}"}, true},
		{[]string{"{name: shop, issuer: a, secret: s, strip_user_prefix: x}"}, true},
		{[]string{"{name: shop, issuer: a, secret: s, claims: {session: session_id}}"}, false},
		{[]string{"{name: shop, issuer: moved, secret: t, leeway: 1h}"}, false},
		{[]string{"{name: shop, issuer: [b, a], secret: s}"}, false},
		{[]string{"{name: shop, issuer: [a, b], secret: s}", "{name: shop, issuer: a, secret: s}, {name: other, issuer: b, secret: t}"}, true},
		{[]string{shop + ", {name: legacy, secret: t}"}, false},
		{[]string{other, shop}, false},
		{[]string{shop + ", {name: legacy, secret: t}", "{name: legacy, secret: [t, s]}"}, true},
		{[]string{"{name: shop, secret: s}", "{name: shop, secret: t}", "{name: shop, secret: t}, {name: new, issuer: x, secret: s}"}, true},
		{[]string{shop + ", {name: other, issuer: b, secret: s}"}, false},
		{[]string{with("claims: {user: [sub, act.sub]}")}, false},
		{[]string{with("claims: {user: [sub, act.sub]}"), shop}, true},
		{[]string{with("claims: {issued_at: [iat, origIat]}, token_lifetime: 1h")}, false},
		{[]string{with("token_lifetime: 1h"), with("claims: {issued_at: [iat, origIat]}, token_lifetime: 1h")}, true},
		{[]string{with("token_lifetime: 1h"), with("token_lifetime: 2h"), shop}, false},
		{[]string{with("token_lifetime: 1h"), with("token_lifetime: 59m")}, true},
		{[]string{with("token_lifetime: 1h"), shop, with("token_lifetime: 59m")}, true},
		{[]string{pair}, true},
		{[]string{pair, "ban", pair + sibling("robots", "C"), with("require_claims: {prv: A}")}, false},
		{[]string{pair, "ban", with("require_claims: {prv: B}") + sibling("staff", "A")}, true},
		{[]string{pair, "ban", "{name: staff, issuer: a, secret: s, require_claims: {prv: B}}", "{name: staff, issuer: a, secret: s}"}, true},
	} {
		s := newStore(t)
		adopt(t, s, shop)
		if !slices.Contains(test.policies, "ban") {
			test.policies = append([]string{"ban"}, test.policies...)
		}
		last := len(test.policies) - 1
		for _, issuers := range test.policies[:last] {
			if issuers == "ban" {
				s.Write(t, storetest.Ban("mallory"))
			} else {
				adopt(t, s, issuers)
			}
		}
		err := NewKeeper(s, noOldServer).Adopt(t.Context(), load(t, test.policies[last]))
		if _, refused := errors.AsType[*RevivalError](err); refused != test.refused || (err != nil && !refused) {
			t.Errorf("%q: got %v", test.policies, err)
		}
	}
}

func TestLongerLimitsBindOnlyLaterTokensEvenUnderANewName(t *testing.T) {
	s := newStore(t)
	adopt(t, s, "{name: shop, secret: s, leeway: 1s, max_token_lifetime: 1h}")
	k, c := adopt(t, s, "{name: store, secret: s, leeway: 1m, max_token_lifetime: 7d}")
	if got := limitsFor(k, c, time.Now().Add(-time.Minute)); got != (policy.Limits{Leeway: time.Second, TokenLifetime: time.Hour}) {
		t.Errorf("an earlier token gets %+v", got)
	}
	if got := limitsFor(k, c, time.Now().Add(time.Minute)); got != c.Policy.Issuers[0].Limits {
		t.Errorf("a later token gets %+v", got)
	}
}

func TestServersWithDifferentFilesAcceptLittleAndKeepLong(t *testing.T) {
	s := newStore(t)
	lenient, lenientConfig := adopt(t, s, "{name: shop, secret: s, leeway: 0s, max_token_lifetime: 7d}")
	strict, strictConfig := adopt(t, s, "{name: shop, secret: s, leeway: 0s, max_token_lifetime: 1h}")
	if changed, err := lenient.Sync(t.Context()); !changed || err != nil || limitsFor(lenient, lenientConfig, time.Now()).TokenLifetime != time.Hour {
		t.Errorf("the lenient server accepts tokens that outlive the other's records (%v)", err)
	}
	adopt(t, s, "{name: shop, secret: s, leeway: 0s, max_token_lifetime: 7d}")
	if _, err := strict.Sync(t.Context()); err != nil || strict.Retention(strictConfig, "shop").TokenLifetime != 7*24*time.Hour {
		t.Errorf("the strict server's records expire before the other's tokens (%v)", err)
	}
}

func TestASlipThatIsPutBackLeavesNoTrace(t *testing.T) {
	const usual, slip = "{name: shop, secret: s, leeway: 0s, max_token_lifetime: 7d}", "{name: shop, secret: s, leeway: 0s, max_token_lifetime: 7m}"
	yesterday := time.Now().Add(-24 * time.Hour)
	for name, c := range map[string]struct {
		meanwhile func(*Keeper)
		want      time.Duration
	}{
		"at once":              {func(*Keeper) {}, 7 * 24 * time.Hour},
		"beside an old server": {func(k *Keeper) { k.hasOldServer = func() bool { return true } }, 7 * time.Minute},
		"after an hour": {func(k *Keeper) {
			held := k.held.Load()
			held.Issuers["shop"].Former.Until -= slipTime.Milliseconds()
			held.Revision++
		}, 7 * time.Minute},
	} {
		s := newStore(t)
		other, otherConfig := adopt(t, s, usual)
		k, slipped := adopt(t, s, slip)
		if _, err := other.Sync(t.Context()); err != nil || limitsFor(other, otherConfig, yesterday).TokenLifetime != 7*time.Minute || k.Retention(slipped, "shop").TokenLifetime != 7*24*time.Hour {
			t.Fatalf("%s: the slip is not in force, or records are kept by it (%v)", name, err)
		}
		c.meanwhile(k)
		if err := errors.Join(k.Adopt(t.Context(), otherConfig), other.Adopt(t.Context(), otherConfig)); err != nil {
			t.Fatal(err)
		}
		if got := limitsFor(other, otherConfig, yesterday).TokenLifetime; got != c.want {
			t.Errorf("%s: an older token may live %v", name, got)
		}
	}
}

func TestSessionRecordsGrowWithTheSessionLifetime(t *testing.T) {
	s, now := newStore(t), time.Now()
	k, c := adopt(t, s, "{name: shop, secret: s, leeway: 0s, max_token_lifetime: 1h, max_session_lifetime: 1h}")
	subject := record.Subject{Issuer: "shop", Kind: revocation.Session, Value: "s"}
	s.Write(t, record.Revoke(nil, subject, record.Revocation{At: now.UnixMilli(), Bound: revocation.Forever}, k.Retention(c, "shop").Session(now.UnixMilli())))
	for _, step := range []struct {
		settings string
		want     int64
	}{
		{"max_token_lifetime: 1h, max_session_lifetime: 1m", now.Add(2 * time.Hour).UnixMilli()},
		{"max_token_lifetime: 1h, max_session_lifetime: 9h", now.Add(10 * time.Hour).UnixMilli()},
		{"max_session_lifetime: 9h", revocation.Forever},
	} {
		if adopt(t, s, "{name: shop, secret: s, leeway: 0s, "+step.settings+"}"); s.Given("s").Expires != step.want {
			t.Errorf("%s: got %d, want %d", step.settings, s.Given("s").Expires, step.want)
		}
	}
}

func TestAServerWithoutCutOffLoginsTakesItOnFromAnother(t *testing.T) {
	s := newStore(t)
	old, c := adopt(t, s, "{name: shop, secret: s}")
	adopt(t, s, "{name: shop, secret: s, cut_off: logins}")
	issuer := c.Policy.Issuers[0]
	_, err := old.Sync(t.Context())
	if old.Bind(&issuer); err != nil || old.InStep(c, "") != nil || !issuer.CutsOffLogins || !old.Retention(c, "shop").Logins {
		t.Errorf("got %v, %v and %+v", err, old.InStep(c, ""), old.Retention(c, "shop"))
	}
}

func TestAServerWhoseClaimsAreOutOfStepMayNotWrite(t *testing.T) {
	s := newStore(t)
	old, oldConfig := adopt(t, s, "{name: shop, secret: s}")
	updated, updatedConfig := adopt(t, s, "{name: shop, secret: s, claims: {user: email}}")
	if _, err := old.Sync(t.Context()); err != nil || old.InStep(oldConfig, "") == nil || updated.InStep(updatedConfig, "") != nil {
		t.Errorf("got %v, %v and %v", err, old.InStep(oldConfig, ""), updated.InStep(updatedConfig, ""))
	}
}

func TestTermsThatTheStoreLostOutlastANewServersOwn(t *testing.T) {
	const short, long = "{name: shop, secret: s, leeway: 0s, max_token_lifetime: 1h}", "{name: shop, secret: s, leeway: 0s, max_token_lifetime: 7d}"
	for _, history := range [][]string{{short}, {short, long}} {
		before, after := newStore(t), newStore(t)
		var survivor *Keeper
		for _, issuers := range history {
			survivor, _ = adopt(t, before, issuers)
		}
		storetest.Await(t, "a later revision", func() bool { return time.Now().UnixMilli() > survivor.held.Load().Revision })
		newcomer, c := adopt(t, after, long)
		survivor.store = after
		for _, k := range []*Keeper{survivor, newcomer} {
			if _, err := k.Sync(t.Context()); err != nil || limitsFor(k, c, time.Now().Add(-time.Minute)).TokenLifetime != time.Hour {
				t.Errorf("%d policies: an old token has the long lifetime (%v)", len(history), err)
			}
		}
	}
}

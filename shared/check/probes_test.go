package check

import (
	"testing"

	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/revocation"
)

func TestWhatEachRecordMakesOfARefreshAndOfALaterLogin(t *testing.T) {
	const ended = 950_000
	tokens := []string{
		`"iat":940,"auth_time":900`,                          // From before.
		`"iat":990,"auth_time":900`,                          // A refresh.
		`"iat":990,"auth_time":900,"scope":"offline_access"`, // One with offline access.
		`"iat":990`,                   // No login time.
		`"iat":990,"auth_time":980`,   // A later login.
		`"iat":940,"auth_time":99999`, // A login time that cannot be.
	}
	for _, test := range []struct {
		kind      revocation.Kind
		qualifier string
		// An x for each token that is rejected, by token and by login.
		want [2]string
	}{
		{revocation.User, "", [2]string{"x....x", "xxx..x"}},
		{revocation.User, revocation.Refresh, [2]string{"x....x", "x....x"}},
		{revocation.Session, revocation.Refresh, [2]string{"x....x", "x....x"}},
		{revocation.Session, "", [2]string{"xx.xxx", "xx.x.x"}},
		{revocation.Session, revocation.Logins, [2]string{"xxxxxx", "xxxx.x"}},
	} {
		for i, want := range test.want {
			p := testPolicy()
			p.Issuers[0].CutsOffLogins = i == 1
			f := ready(t, p)
			var names []string
			if test.qualifier != "" {
				names = append(names, test.qualifier)
			}
			f.checker.Merge([]revocation.Entry{{Digest: revocation.DigestOf("shop", test.kind, test.qualifier, "a"), Bound: ended, Revoked: ended, Expires: revocation.Forever}}, names)
			got := ""
			for _, claims := range tokens {
				if f.checker.Check(request("/", mint.Token(`{"sub":"a","sid":"a",`+claims+`}`)), start).Allow {
					got += "."
				} else {
					got += "x"
				}
			}
			if got != want {
				t.Errorf("%s%s, setting %d: got %s, want %s", test.kind, test.qualifier, i, got, want)
			}
		}
	}
}

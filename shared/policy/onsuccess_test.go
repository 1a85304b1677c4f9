package policy

import "testing"

func TestARedirectIsASuccessOnlyWhereThatRevokesNobodyByItself(t *testing.T) {
	users := []string{"users"}
	for name, test := range map[string]struct {
		then OnSuccess
		want bool
	}{
		"read":                 {OnSuccess{Read: users}, true},
		"read, with statuses":  {OnSuccess{Read: users, Statuses: []int{200}}, false},
		"read and revoke":      {OnSuccess{Read: users, Revoke: "user"}, false},
		"read and keep tokens": {OnSuccess{Read: users, KeepNewTokens: true}, false},
	} {
		if got := test.then.Succeeded(302); got != test.want || !test.then.Succeeded(200) || test.then.Succeeded(400) {
			t.Errorf("%s: got %v for a redirect", name, got)
		}
	}
}

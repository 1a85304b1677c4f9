package service_test

import (
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/internal/service"
)

func TestTheFactsOfABatchApplyInOrder(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	// Each string is a batch, in which b bans and u unbans.
	for _, c := range []struct {
		batches []string
		want    string
	}{
		{[]string{"bu"}, "allow"}, {[]string{"ub"}, "banned"}, {[]string{"bub"}, "banned"},
		{[]string{"b", "ub"}, "banned"}, {[]string{"b", "bu"}, "allow"}, {[]string{"b", "ubu"}, "allow"},
	} {
		user := lab.Unique()
		for _, batch := range c.batches {
			var facts []service.Fact
			for _, letter := range batch {
				facts = append(facts, service.Fact{Request: service.Request{Kind: "ban", Value: service.Text(user)}, Unban: letter == 'u'})
			}
			s.Take(facts...)
		}
		s.Revoke(service.Request{Kind: "ban", Value: service.Text(lab.Unique())}) // Its confirmation covers the earlier writes.
		if got := s.Outcome(lab.Mint(claims{"sub": user})); got != c.want {
			t.Errorf("%v: got %s, want %s", c.batches, got, c.want)
		}
	}
}

package service

import (
	"strings"
	"sync"

	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/revocation"
)

// maxClaimNames bounds the names of claims in one team's records. Every gateway looks for each name in each new token.
const maxClaimNames = 50

// claimNames has those that each issuer's records have used since the server started.
type claimNames struct {
	mu       sync.Mutex
	byIssuer map[string]map[string]bool
}

func namesAClaim(subject record.Subject) bool {
	return subject.Kind == revocation.Claim || strings.HasPrefix(subject.Claim, revocation.By)
}

func (n *claimNames) addLocked(subject record.Subject) {
	if n.byIssuer[subject.Issuer] == nil {
		n.byIssuer[subject.Issuer] = map[string]bool{}
	}
	n.byIssuer[subject.Issuer][subject.Claim] = true
}

// Apply takes new states of records; see store.Follower.
func (s *Service) Apply(records []*record.Record) {
	s.claimNames.mu.Lock()
	defer s.claimNames.mu.Unlock()
	for _, r := range records {
		if namesAClaim(r.Subject) {
			s.claimNames.addLocked(r.Subject)
		}
	}
}

// reserveClaimName refuses a record of a team that has too many names already.
func (s *Service) reserveClaimName(subject record.Subject) error {
	p := s.with.Config().Policy
	if !namesAClaim(subject) || p.Issuer(subject.Issuer) == nil || p.Issuer(subject.Issuer).Team == "" {
		return nil
	}
	n, team, used := s.claimNames, p.Issuer(subject.Issuer).Team, 0
	n.mu.Lock()
	defer n.mu.Unlock()
	for issuer, names := range n.byIssuer {
		if s.with.IssuerHistory.TeamOf(issuer) == team {
			used += len(names)
		}
	}
	if used >= maxClaimNames && !n.byIssuer[subject.Issuer][subject.Claim] {
		return invalid("the team's records go by %d names of claims already, which is the most", maxClaimNames)
	}
	n.addLocked(subject)
	return nil
}

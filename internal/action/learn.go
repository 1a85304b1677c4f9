package action

import (
	"context"
	"strconv"

	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// learn raises floors to the versions in genuine tokens, where the issuer allows that.
func (a *Actions) learn(ctx context.Context, tokens []string) error {
	byIssuer := map[string][]service.Fact{}
	var ids []*check.Identity
	for _, raw := range tokens {
		ids = append(ids, a.with.Service.NewVersions(raw)...)
	}
	for _, id := range ids {
		issuer := a.with.Config().Policy.Issuer(id.Issuer)
		if issuer == nil {
			continue
		}
		// The prefix is stripped once more on the way in.
		byIssuer[id.Issuer] = append(byIssuer[id.Issuer], service.Fact{Request: service.Request{
			Kind: revocation.Version, Value: service.Text(issuer.StripUserPrefix + id.User), Version: service.Text(strconv.FormatInt(id.Version, 10)),
		}})
	}
	for issuer, facts := range byIssuer {
		if _, err := a.with.Service.Take(ctx, service.Origin{Source: "(learned)", Issuer: issuer}, facts); err != nil {
			return err
		}
	}
	return nil
}

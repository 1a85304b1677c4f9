package proof

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// A Route is one request, which has the token among its headers.
type Route struct {
	Method, URL string
	Header      http.Header
	Token       string
}

// ProveRoute shows that the token works, revokes it, shows that Rescind rejects it, undoes that, and shows that it
// works again. The undo is made even if the context has ended.
func ProveRoute(ctx context.Context, with Needs, route Route) *Report {
	p := &routeProof{Needs: with, request: request{method: route.Method, url: route.URL, header: route.Header}}
	report := newReport(route.URL)
	report.try(Result{Event: "revoke the token", ASVS: kinds[logout].asvs}, func(result *Result) error {
		if err := p.checkKey(ctx); err != nil {
			return err
		}
		if err := p.works(ctx); err != nil {
			return fmt.Errorf("nothing was revoked, because the token does not work to begin with: %w", err)
		}
		receipt, err := p.revoke(context.WithoutCancel(ctx), route.Token)
		if err != nil {
			return err
		}
		rejection := p.isRejected(ctx, receipt, result)
		if err := p.undo(context.WithoutCancel(ctx), receipt.Write); err != nil {
			return withFailedUndo(rejection, err)
		}
		if err := p.works(ctx); err != nil {
			return errors.Join(rejection, fmt.Errorf("the revocation was undone, and the token does not work again: %w", err))
		}
		result.Afterwards = "works after the undo"
		return rejection
	})
	return report
}

type routeProof struct {
	Needs
	request request
}

// checkKey comes first, since a key that can revoke and not undo would leave the token revoked.
func (p *routeProof) checkKey(ctx context.Context) error {
	var key struct{ Role config.Role }
	if err := p.API(ctx, http.MethodGet, "/v1/whoami", nil, &key); err != nil {
		return fmt.Errorf("nothing was revoked: %w", err)
	}
	if key.Role != config.RoleAdmin {
		return fmt.Errorf("nothing was revoked, because only an admin key can undo that, and this one has the role %s", key.Role)
	}
	return nil
}

func (p *routeProof) works(ctx context.Context) error {
	got, err := p.send(ctx, p.request)
	if err == nil && !got.isSuccess() {
		err = fmt.Errorf("it gets %s, and not a 2xx", got)
	}
	return err
}

func (p *routeProof) revoke(ctx context.Context, token string) (receipt service.Receipt, err error) {
	request := service.Request{Kind: revocation.Token, Token: token, Metadata: byProve}
	if err := p.API(ctx, http.MethodPost, "/v1/revocations", request, &receipt); err != nil {
		return receipt, fmt.Errorf("revoking the token: %w", err)
	}
	if receipt.Write == "" {
		return receipt, errors.New("revoking the token has changed nothing, so it is revoked or expired already; give a fresh one")
	}
	return receipt, nil
}

// byProve marks a revocation in the audit trail.
var byProve = []byte(`{"by":"rescind prove"}`)

func (p *routeProof) isRejected(ctx context.Context, receipt service.Receipt, result *Result) error {
	got, err := p.send(ctx, p.request)
	if err != nil {
		return err
	}
	switch result.OldToken = got.String(); {
	case got.status == http.StatusUnauthorized && got.reason() == check.TokenRevoked:
		return nil
	case !got.isSuccess():
		return fmt.Errorf("the revoked token gets %s, which is not Rescind's 401 token_revoked", got)
	case !receipt.Confirmed:
		return fmt.Errorf("the revoked token still works, and these gateways have not confirmed the revocation: %q", receipt.Gateways.Pending)
	}
	return errors.New(`the revoked token still works, so this server's policy is not enforced here; "rescind explain" shows whether the route is exempt, or in shadow mode`)
}

func (p *routeProof) undo(ctx context.Context, write string) error {
	var undone service.Undone
	if err := p.API(ctx, http.MethodPost, "/v1/undo", service.UndoRequest{Write: write, Note: "rescind prove"}, &undone); err != nil {
		return fmt.Errorf(`the token is still revoked; run "rescind undo %s": %w`, write, err)
	}
	if len(undone.Skipped) > 0 {
		return errors.New("the token stays revoked, because someone else has revoked it meanwhile")
	}
	return nil
}

package config

import (
	"slices"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// An issuer with "verify: upstream" has tokens that anyone can write. They may be rejected,
// but nothing may be believed of them.

func checkUnverifiedIssuer(f *fields, issuer policy.Issuer, hasKeys bool) {
	if hasKeys || f.Get("jwks_url").Present() {
		f.Get("verify").Fail("is upstream, so the issuer's keys would not be used; remove one or the other")
	}
	if issuer.LearnVersions {
		f.Get("learn_versions").Fail("cannot go with verify: upstream, or anyone could lock a user out")
	}
}

func checkUnverifiedForwards(v value, p *policy.Policy) {
	switch {
	case len(p.Forward) == 0 || len(p.Issuers) == 0:
	case !p.Verifies():
		v.Fail("cannot go with verify: upstream, or anyone could choose their identity")
	case slices.ContainsFunc(p.Issuers, func(i policy.Issuer) bool { return i.Unverified }):
		v.Warn("does not apply to the issuers with verify: upstream")
	}
}

func checkUnverifiedRoute(f *fields, route *policy.Route, p *policy.Policy) {
	unverified := 0
	for _, name := range route.Issuers {
		if issuer := p.Issuer(name); issuer != nil && issuer.Unverified {
			unverified++
		}
	}
	if unverified > 0 && unverified < len(route.Issuers) {
		f.Get("issuers").Fail("mixes verify: upstream with a verified issuer, so a token could choose not to be verified")
	}
	switch then := route.OnSuccess; {
	case !takesUnverified(route, p):
	case route.Action != "" || route.StepUp:
		f.Of.Fail("has an action or step_up, which cannot go with verify: upstream")
	case then != nil && (then.KeepNewTokens || then.ReadsCaller || (then.RevokesCaller() && then.Revoke != revocation.Token)):
		f.Get("on_success").Fail("cannot believe a token under verify: upstream; of the caller it can only revoke: token, and it cannot keep new tokens")
	}
}

func takesUnverified(route *policy.Route, p *policy.Policy) bool {
	return (len(p.Issuers) > 0 && !p.Verifies()) ||
		slices.ContainsFunc(p.Issuers, func(i policy.Issuer) bool { return i.Unverified && slices.Contains(route.Issuers, i.Name) })
}

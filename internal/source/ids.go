package source

import (
	"fmt"
	"slices"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// A query with the wrong column as user_id works, and its records reject nobody. The shapes of the ids can show that.

// sampleSize is how many users of a reading are looked at.
const sampleSize = 100

// withShapesOf returns a new list, with the shapes of some more users' ids.
func withShapesOf(known, users []string, issuer *policy.Issuer) []string {
	shapes := slices.Clone(known)
	for _, user := range users {
		if shape := check.ShapeOf(issuer.UserID(user)); !slices.Contains(shapes, shape) {
			shapes = append(shapes, shape)
		}
	}
	return shapes
}

// Warnings has one for each SQL source that this server follows, and whose users seem not to be those of the tokens.
func (ss *Sources) Warnings(scope *config.Scope) (warnings []string) {
	for _, c := range ss.with.Config().Sources {
		var table *TableHealth
		ss.source(c).note(func(h *Health) { table = h.Table })
		if !scope.Has(c.Issuer) || table == nil || table.idShapes == nil {
			continue
		}
		inTokens := ss.with.Traits(c.Issuer)[revocation.User]
		if inTokens != nil && !slices.ContainsFunc(inTokens, func(shape string) bool { return slices.Contains(table.idShapes, shape) }) {
			warnings = append(warnings, fmt.Sprintf("In the first rows of the source %s, no user_id looks like the user of a token that was seen lately. "+
				"If the query gives another id than the tokens have, the source logs nobody out.", c.Name))
		}
	}
	return warnings
}

package verify

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// SteppedUp reports whether the claims prove that the user is present. It never goes by iat, which a refresh renews without the user.
func SteppedUp(stepUp *policy.StepUp, claims token.Claims, now int64) bool {
	for _, proof := range stepUp.Claims {
		if overlap(proof.Values, claimValues(claims, proof.Claim)) {
			return true
		}
	}
	maxAge := stepUp.MaxAge.Milliseconds()
	isRecent := func(at int64) bool { return at > now-maxAge && at < now+maxAge }

	methods := claims.List("amr")
	for _, method := range methods {
		if isRecent(supabaseProof(stepUp, method)) {
			return true
		}
	}
	if isRecent(clerkProof(stepUp, claims)) {
		return true
	}
	loggedIn, _ := claims.Time("auth_time")
	anyLogin := len(stepUp.Methods) == 0 && len(stepUp.Levels) == 0
	return isRecent(loggedIn) && (anyLogin || overlap(stepUp.Methods, methods) || overlap(stepUp.Levels, claims.List("acr")))
}

// supabaseProof returns the time in an entry of Supabase's amr, or 0 if its method proves nothing.
// Its second factors are totp and those under mfa/. Its otp is a code by mail or phone, in place
// of a password.
func supabaseProof(stepUp *policy.StepUp, entry string) int64 {
	var timed struct {
		Method    string
		Timestamp int64
	}
	if json.Unmarshal([]byte(entry), &timed) != nil || (timed.Method == "otp" && !stepUp.OwnMethods) {
		return 0
	}
	if family, _, _ := strings.Cut(timed.Method, "/"); !overlap(stepUp.Methods, []string{timed.Method, family}) {
		return 0
	}
	return timed.Timestamp * 1000
}

// clerkProof returns when Clerk last saw a factor that counts, or 0. Its fva has the minutes from
// the first and from the second factor to the token's issue, and -1 for never.
func clerkProof(stepUp *policy.StepUp, claims token.Claims) int64 {
	ages := claims.List("fva")
	if len(ages) != 2 {
		return 0
	}
	age := ""
	if slices.Contains(stepUp.Methods, "mfa") {
		age = ages[1]
	} else if len(stepUp.Methods) == 0 && len(stepUp.Levels) == 0 {
		age = ages[0]
	}
	issued, _ := claims.Time("iat")
	minutes, err := strconv.ParseUint(age, 10, 31)
	if err != nil {
		return 0
	}
	return issued - int64(minutes)*60*1000
}

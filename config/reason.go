package config

// Reasons lists the reasons that a revocation can give. The first is the default.
var Reasons = []string{
	"admin_action", "logout", "password_change", "email_change", "user_initiated_logout_all",
	"security_incident", "account_deletion", "suspicious_activity", "idle_timeout", "absolute_timeout", "session_limit", RoleChange,
}

// RoleChange is the reason for a cut-off that only asks for fresh claims. A refresh gets past it,
// and the provider is not told.
const RoleChange = "role_change"

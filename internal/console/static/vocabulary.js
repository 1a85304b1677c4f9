// The server's fixed words. A test holds these lists to the server's own.

/**
 * @typedef {object} Kind
 * @property {string} effect
 * @property {string} [value] The label of its value, if it has one.
 * @property {boolean} [cutOff]
 * @property {boolean} [byClaim] Whether its user can be named by another claim.
 */

/** @type {Record<string, Kind>} */
export const KINDS = {
  user: { effect: "A user's tokens so far. Later logins work.", value: "User", cutOff: true, byClaim: true },
  ban: { effect: "Every token of a user, later logins too.", value: "User", byClaim: true },
  session: { effect: "Every token of one session.", value: "Session id" },
  token: { effect: "One token.", value: "Token, or its id" },
  version: { effect: "A user's tokens below a version.", value: "User id" },
  claim: { effect: "All tokens so far with a claim, such as a tenant.", value: "Value", cutOff: true },
  issuer: { effect: "All tokens so far. Everyone logs in again.", cutOff: true },
  "signing-key": { effect: "Every token that a leaked key verifies.", value: "Key id or fingerprint" },
};

export const REASONS = [
  "admin_action", "logout", "password_change", "email_change", "user_initiated_logout_all",
  "security_incident", "account_deletion", "suspicious_activity", "idle_timeout", "absolute_timeout", "session_limit", "role_change",
];

export const EVENTS = [
  "revoked", "lifted", "imported", "logout", "logout_all", "step_up_refused", "policy_changed", "suspicious_activity", "provider_failed", "undone",
  "outcome_unknown", "nobody_named", "token_kept", "gateway_forgotten",
];

/** What a reason for a rejection means, where its name does not say. @type {Record<string, string | undefined>} */
export const REJECTIONS = {
  bad_host: "The request's host is not a plain name with an optional port, so it could be taken for more than one team's.",
};

export const RISKS = ["LOW_RISK", "MEDIUM_RISK", "HIGH_RISK"];

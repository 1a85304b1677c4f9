// The API's answers, as far as the console reads them. docs/openapi.yaml has them in full.

/**
 * @typedef {{name: string, role: "admin" | "writer" | "reader" | "gateway", issuers?: string[], team?: string}} Operator
 * @typedef {{pending: number, oldest_pending?: string, problem?: string, paused_until?: string, refused?: number, last_refusal?: string,
 *   failed: number, last_failure?: string}} Provider
 * @typedef {{state: "pending" | "ended" | "failed", problem?: string}} Told
 * @typedef {{name: string, team?: string, keys: number, keys_fetched?: string, keys_error?: string, keys_skipped?: string[],
 *   refresh: {stopped: boolean, detail: string}, provider?: Provider}} Issuer
 * @typedef {{name: string, keys: {kid?: string, fingerprint: string, type: string, revoked: boolean}[]}} IssuerKeys
 * @typedef {{name: string, hosts: string[], version: string, loaded?: string, problems?: string[]}} Team
 * @typedef {{at: string, problems?: string[], needs_restart?: string[]}} Reload
 * @typedef {{name: string, version: string, ready: boolean, stale: boolean, store_fault?: {cause: string, detail: string}, records: number,
 *   policy_version: string, last_reload?: Reload, issuers: Issuer[] | null, teams?: Team[], warnings?: string[]}} Status
 * @typedef {{name: string, type: string, lag_ms: number, policy_version: string, last_heard: string,
 *   problems?: string[], confirmed?: boolean}} Gateway
 * @typedef {{gateways: Gateway[], confirmed?: boolean, reach?: {matched: number, hint?: string}}} Fleet
 * @typedef {{at: string, admitted: number, rejected?: Record<string, number>, shadowed?: Record<string, number>}} Point
 * @typedef {{step_seconds: number, points: Point[]}} Stats
 * @typedef {{id?: string, position: string, provider?: Told, notes?: string[], warning?: string}} Receipt
 * @typedef {Receipt & {restored: number, skipped: Revocation[], other_writes?: string[], next: string}} Undone
 * @typedef {{id: string, kind: string, claim?: string, value?: string}} Subject
 * @typedef {Subject & {issuer: string, sessionless?: boolean, before?: string, version?: number, until?: string,
 *   reason?: string, actor?: string, metadata?: Record<string, unknown>, revoked_at?: string, lifted_at?: string,
 *   expires_at?: string, logins?: boolean, refresh?: boolean, provider?: Told}} Revocation
 * @typedef {{user: string, issuer: string, by?: string, banned: boolean, revocations: Revocation[]}} User
 * @typedef {{id: string, first_seen: string, last_seen: string, user_agent?: string, name?: string, network?: string,
 *   ended: boolean, ended_reason?: string}} Session
 * @typedef {{tracking: boolean, sessions: Session[]}} Sessions
 * @typedef {{step: string, result: "pass" | "fail" | "skip", detail?: string}} Step
 * @typedef {{allow: boolean, shadow?: boolean, reason?: string, status?: number, team?: string, route?: string, issuer?: string,
 *   user?: string, steps: Step[], record?: Revocation}} Explanation
 * @typedef {{id: string, at: string, event: string, result: string, risk: string, actor: string, server: string,
 *   reason?: string, metadata?: Record<string, unknown>, request_id?: string, issuer?: string, issuers?: string[], team?: string,
 *   user?: string, session?: string, records?: Subject[], write?: string, matched?: number}} AuditEvent
 * @typedef {{name: string, type: string, state: "ok" | "failing" | "waiting" | "standby", last_event?: string,
 *   changes: number, errors: number, last_error?: string, last_error_at?: string}} Source
 */

/**
 * What a screen is given.
 * @typedef {object} Visit
 * @property {Record<string, string>} query The parameters in the address.
 * @property {AbortSignal} signal Fires when the operator leaves the screen.
 * @property {string[]} issuers Those in force that the key has.
 * @property {string[]} teams Likewise.
 * @property {boolean} mayRevoke
 * @property {boolean} mayLift
 */

export {};

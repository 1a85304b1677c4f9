# Example alerts. Add this file to Prometheus's rule_files, and scrape each server's API
# listener in a job named rescind. docs/metrics.md describes the metrics.

groups:
  - name: rescind
    rules:
      - alert: RescindDown
        expr: up{job="rescind"} == 0 or absent(up{job="rescind"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A Rescind server cannot be scraped.
          description: Gateways that have no other server answer 503, at once or when they turn stale.

      - alert: RescindNotReady
        expr: rescind_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A Rescind server has not loaded its list.
          description: Its log says what it is waiting for.

      - alert: RescindStoreRefuses
        expr: rescind_store_fault{cause!="unreachable"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The store answers, and cannot be used: {{ $labels.cause }}."
          description: Writes fail. Unless the cause is full, gateways will also turn stale. Run rescind status for the remedy.

      # Keep these two thresholds well below the policy's stale.after, which is 60s by default.
      - alert: RescindStoreSilent
        expr: rescind_feed_age_seconds > 15
        labels: {severity: critical}
        annotations:
          summary: A Rescind server has lost touch with its store.
          description: It cannot take revocations, and it and its gateways will turn stale.

      # A gateway leaves the fleet when it turns stale, so the alert looks back.
      - alert: RescindGatewayBehind
        expr: max by (job) (max_over_time(rescind_gateway_lag_seconds[5m])) > 15
        labels: {severity: warning}
        annotations:
          summary: A gateway has fallen behind.
          description: Until it turns stale it admits tokens that were revoked since. Run rescind gateways.

      - alert: RescindCannotJudge
        expr: sum by (job, reason) (rate(rescind_verdicts_total{verdict="deny", reason=~"not_ready|stale|keys_unavailable|not_stored"}[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Clients are getting 503 from the check.
          description: The reason label names the cause.

      - alert: RescindManyRejections
        expr: |
          sum by (job) (rate(rescind_verdicts_total{verdict="deny", reason!="missing"}[5m])) > 1
          and
          sum by (job) (rate(rescind_verdicts_total{verdict="deny", reason!="missing"}[5m]))
            / sum by (job) (rate(rescind_verdicts_total[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than a quarter of requests have a token that is rejected.
          description: Look for a wide revocation, a changed key or a wrong audience. Run rescind explain on one token.

      - alert: RescindWritesUnconfirmed
        expr: sum by (job) (increase(rescind_unconfirmed_writes_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A write was stored, and not every gateway confirmed it in time.
          description: Run rescind gateways to see which one is behind.

      - alert: RescindPolicyRefused
        expr: rescind_last_reload_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A server refused its policy file, and runs the one before.
          description: It would not start with this file. Run rescind status for the cause.

      # Both have the label team, so each can be routed to the team whose file it is.
      - alert: RescindTeamFileRefused
        expr: max by (job, team) (rescind_team_problems > 0 unless ignoring (version) rescind_team_info{version=""})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A server refused the file of the team {{ $labels.team }}, and runs the one before.
          description: If it restarts with this file, the team's hosts get 503. Run rescind status for the cause.

      - alert: RescindTeamHasNoVersion
        expr: max by (job, team) (rescind_team_info{version=""})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A server has no good version of the file of the team {{ $labels.team }}.
          description: The team's hosts get 503, and the keys in its file do not work. Run rescind status with a key from the main file for the cause.

      - alert: RescindPoliciesDiffer
        expr: max by (job) (rescind_policy_versions) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The gateways do not all run the same policy.
          description: Give every server the same file. Run rescind gateways to see the versions.

      - alert: RescindKeysNotFetched
        expr: |
          increase(rescind_key_fetches_total{result="error"}[15m]) > 0
          unless ignoring (result) increase(rescind_key_fetches_total{result="ok"}[15m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: An issuer's keys cannot be fetched.
          description: Tokens signed with a new key will not be admitted. Run rescind status for the cause.

      - alert: RescindSourceFailing
        expr: rescind_source_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A source's last delivery or poll failed.
          description: Its revocations may not be arriving. The console's Sources screen has the error.

      - alert: RescindWebhookFailing
        expr: |
          sum by (job, webhook) (increase(rescind_webhook_deliveries_total{result!="ok"}[15m])) > 0
          unless sum by (job, webhook) (increase(rescind_webhook_deliveries_total{result="ok"}[15m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A webhook's receiver takes no deliveries.
          description: Events are tried again until they are 72 hours old. The server's log has the answer.

      - alert: RescindProviderNotTold
        expr: rescind_provider_pending > 0 or delta(rescind_provider_failed[15m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Revoked users or sessions have not been ended at the identity provider.
          description: The gateways reject their tokens, but the provider still refreshes them. Run rescind status for the cause.

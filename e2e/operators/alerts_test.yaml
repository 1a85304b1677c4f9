# Cases for promtool. Each names all of the alerts that fire at a moment.

rule_files: [../../config/examples/prometheus-alerts.yaml]

tests:
  - name: a healthy fleet, with brief faults and a few rejections
    interval: 1m
    input_series:
      - {series: 'up{job="rescind"}', values: 1x60}
      - {series: 'rescind_ready{job="rescind"}', values: 0 0 1x58}
      - {series: 'rescind_feed_age_seconds{job="rescind"}', values: 0.5x60}
      - {series: 'rescind_gateway_lag_seconds{job="rescind"}', values: 0 3 0x58}
      - {series: 'rescind_verdicts_total{job="rescind", verdict="allow"}', values: 0+6000x60}
      - {series: 'rescind_verdicts_total{job="rescind", verdict="deny", reason="expired"}', values: 0+600x60}
      - {series: 'rescind_verdicts_total{job="rescind", verdict="deny", reason="missing"}', values: 0+6000x60}
      - {series: 'rescind_verdicts_total{job="rescind", verdict="shadow", reason="stale"}', values: 0+6000x60}
      - {series: 'rescind_unconfirmed_writes_total{job="rescind"}', values: 4x60}
      - {series: 'rescind_last_reload_ok{job="rescind"}', values: 1 0 0 1x57}
      - {series: 'rescind_team_problems{job="rescind", team="billing"}', values: 1 0 2 2 0x56}
      - {series: 'rescind_team_info{job="rescind", team="billing"}', values: 1 stale}
      - {series: 'rescind_team_info{job="rescind", team="billing", version="a1"}', values: _ 1x59}
      - {series: 'rescind_policy_versions{job="rescind"}', values: 1 2 2 1x57}
      - {series: 'rescind_key_fetches_total{job="rescind", issuer="shop", result="error"}', values: 0+1x60}
      - {series: 'rescind_key_fetches_total{job="rescind", issuer="shop", result="ok"}', values: 0+1x60}
      - {series: 'rescind_source_up{job="rescind", source="idp"}', values: 1 0 0 1x57}
      - {series: 'rescind_webhook_deliveries_total{job="rescind", webhook="w", result="error"}', values: 0+1x60}
      - {series: 'rescind_webhook_deliveries_total{job="rescind", webhook="w", result="ok"}', values: 0+1x60}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 1h, exp_samples: []}

  - name: everything is wrong
    interval: 1m
    input_series:
      - {series: 'up{job="rescind"}', values: 0x30}
      - {series: 'rescind_ready{job="rescind"}', values: 0x30}
      - {series: 'rescind_feed_age_seconds{job="rescind"}', values: 0+60x30}
      - {series: 'rescind_gateway_lag_seconds{job="rescind"}', values: 0x26 50 0 0 0}
      - {series: 'rescind_verdicts_total{job="rescind", verdict="allow"}', values: 0+600x30}
      - {series: 'rescind_verdicts_total{job="rescind", verdict="deny", reason="stale"}', values: 0+600x30}
      - {series: 'rescind_unconfirmed_writes_total{job="rescind"}', values: 0x25 1x4}
      - {series: 'rescind_last_reload_ok{job="rescind"}', values: 0x30}
      - {series: 'rescind_policy_versions{job="rescind"}', values: 2x30}
      - {series: 'rescind_key_fetches_total{job="rescind", issuer="shop", result="error"}', values: 0+1x30}
      - {series: 'rescind_key_fetches_total{job="rescind", issuer="shop", result="ok"}', values: 7x30}
      - {series: 'rescind_key_fetches_total{job="rescind", issuer="other", result="ok"}', values: 0+1x30}
      - {series: 'rescind_source_up{job="rescind", source="idp"}', values: 0x30}
      - {series: 'rescind_webhook_deliveries_total{job="rescind", webhook="w", result="error"}', values: 0+1x30}
      - {series: 'rescind_store_fault{job="rescind", cause="no_replicas"}', values: 0x29 1}
      - {series: 'rescind_provider_pending{job="rescind", issuer="shop"}', values: 3x30}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="RescindDown"}', value: 1}
          - {labels: '{alertname="RescindNotReady"}', value: 1}
          - {labels: '{alertname="RescindStoreRefuses"}', value: 1}
          - {labels: '{alertname="RescindStoreSilent"}', value: 1}
          - {labels: '{alertname="RescindGatewayBehind"}', value: 1}
          - {labels: '{alertname="RescindCannotJudge"}', value: 1}
          - {labels: '{alertname="RescindManyRejections"}', value: 1}
          - {labels: '{alertname="RescindWritesUnconfirmed"}', value: 1}
          - {labels: '{alertname="RescindPolicyRefused"}', value: 1}
          - {labels: '{alertname="RescindPoliciesDiffer"}', value: 1}
          - {labels: '{alertname="RescindKeysNotFetched"}', value: 1}
          - {labels: '{alertname="RescindSourceFailing"}', value: 1}
          - {labels: '{alertname="RescindWebhookFailing"}', value: 1}
          - {labels: '{alertname="RescindProviderNotTold"}', value: 1}

  # Prometheus stores an empty version as no label.
  - name: each team gets the alert for its own trouble, on any one server
    interval: 1m
    input_series:
      - {series: 'up{job="rescind"}', values: 1x10}
      - {series: 'rescind_team_problems{job="rescind", instance="a", team="well"}', values: 0x10}
      - {series: 'rescind_team_info{job="rescind", instance="a", team="well", version="a1"}', values: 1x10}
      - {series: 'rescind_team_problems{job="rescind", instance="a", team="refused"}', values: 2x10}
      - {series: 'rescind_team_info{job="rescind", instance="a", team="refused", version="b2"}', values: 1x10}
      - {series: 'rescind_team_problems{job="rescind", instance="b", team="refused"}', values: 2x10}
      - {series: 'rescind_team_info{job="rescind", instance="b", team="refused", version="b2"}', values: 1x10}
      - {series: 'rescind_team_problems{job="rescind", instance="a", team="unborn"}', values: 0x10}
      - {series: 'rescind_team_info{job="rescind", instance="a", team="unborn", version="c3"}', values: 1x10}
      - {series: 'rescind_team_problems{job="rescind", instance="b", team="unborn"}', values: 1x10}
      - {series: 'rescind_team_info{job="rescind", instance="b", team="unborn"}', values: 1x10}
    promql_expr_test:
      - expr: count by (alertname, team) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="RescindTeamFileRefused", team="refused"}', value: 1}
          - {labels: '{alertname="RescindTeamHasNoVersion", team="unborn"}', value: 1}

  - name: the job has no servers at all
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="RescindDown"}', value: 1}]}

# For "promtool test rules". Each alert must wait, and then fire for the host "bad" alone.
rule_files: [ ../../../packaging/prometheus/xdpcls.rules.yml ]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="bad",job="xdpcls"}', values: '0x9' }
      - { series: 'up{instance="good",job="xdpcls"}', values: '1x9' }
      - { series: 'up{instance="good",job="other"}', values: '0x9' }
    promql_expr_test:
      - expr: &XdpclsDown 'count by (instance) (ALERTS{alertname="XdpclsDown",alertstate="firing"})'
        eval_time: 4m
      - { expr: *XdpclsDown, eval_time: 6m, exp_samples: &bad [ { labels: '{instance="bad"}', value: 1 } ] }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_policy_loaded{instance="bad"}', values: '0x9' }
      - { series: 'xdpcls_policy_loaded{instance="good"}', values: '1 1 1 0 1x5' }
    promql_expr_test:
      - expr: &XdpclsNoPolicy 'count by (instance) (ALERTS{alertname="XdpclsNoPolicy",alertstate="firing"})'
        eval_time: 1m
      - { expr: *XdpclsNoPolicy, eval_time: 3m, exp_samples: *bad }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_policy_loaded{instance="bad"}', values: '1x9' }
      - { series: 'xdpcls_attached_interfaces{instance="bad"}', values: '0x9' }
      - { series: 'xdpcls_policy_loaded{instance="good"}', values: '1x9' }
      - { series: 'xdpcls_attached_interfaces{instance="good"}', values: '2x9' }
    promql_expr_test:
      - expr: &XdpclsNotAttached 'count by (instance) (ALERTS{alertname="XdpclsNotAttached",alertstate="firing"})'
        eval_time: 1m
      - { expr: *XdpclsNotAttached, eval_time: 3m, exp_samples: *bad }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_monitoring{instance="bad"}', values: '1x20' }
      - { series: 'xdpcls_monitoring{instance="good"}', values: '1x10 0x10' }
    promql_expr_test:
      - expr: &XdpclsOnlyMonitoring 'count by (instance) (ALERTS{alertname="XdpclsOnlyMonitoring",alertstate="firing"})'
        eval_time: 14m
      - { expr: *XdpclsOnlyMonitoring, eval_time: 16m, exp_samples: *bad }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_on_trial{instance="bad"}', values: '1x9' }
      - { series: 'xdpcls_trial_remaining_seconds{instance="bad"}', values: '330-60x5' }
      - { series: 'xdpcls_on_trial{instance="good"}', values: '0x9' }
      - { series: 'xdpcls_trial_remaining_seconds{instance="good"}', values: '0x9' }
    promql_expr_test:
      - expr: &XdpclsTrialEnding 'count by (instance) (ALERTS{alertname="XdpclsTrialEnding",alertstate="firing"})'
        eval_time: 3m
      - { expr: *XdpclsTrialEnding, eval_time: 5m, exp_samples: *bad }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_shadow_loaded{instance="bad"}', values: '1x400' }
      - { series: 'xdpcls_shadow_loaded{instance="good"}', values: '1x300 0x100' }
    promql_expr_test:
      - expr: &XdpclsShadowLeftRunning 'count by (instance) (ALERTS{alertname="XdpclsShadowLeftRunning",alertstate="firing"})'
        eval_time: 350m
      - { expr: *XdpclsShadowLeftRunning, eval_time: 370m, exp_samples: *bad }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_offload_lease_seconds{instance="bad"}', values: '4 4 4 0x5' }
      - { series: 'xdpcls_offload_lease_seconds{instance="good"}', values: '4.5x9' }
    promql_expr_test:
      - expr: &XdpclsOffloadLeaseEnded 'count by (instance) (ALERTS{alertname="XdpclsOffloadLeaseEnded",alertstate="firing"})'
        eval_time: 2m
      - { expr: *XdpclsOffloadLeaseEnded, eval_time: 5m, exp_samples: *bad }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_verdict_packets_total{instance="bad",verdict="drop"}', values: '0x4 0+6000000x9' }
      - { series: 'xdpcls_verdict_packets_total{instance="good",verdict="drop"}', values: '0+6000x15' }
    promql_expr_test:
      - expr: &XdpclsDroppingFlood 'count by (instance) (ALERTS{alertname="XdpclsDroppingFlood",alertstate="firing"})'
        eval_time: 4m
      - { expr: *XdpclsDroppingFlood, eval_time: 9m, exp_samples: *bad }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_verdict_packets_total{instance="bad",verdict="accept"}', values: '0+60000x130 7800000+6000000x15' }
      - { series: 'xdpcls_verdict_packets_total{instance="good",verdict="accept"}', values: '0+6000000x150' }
    promql_expr_test:
      - expr: &XdpclsPassingFlood 'count by (instance) (ALERTS{alertname="XdpclsPassingFlood",alertstate="firing"})'
        eval_time: 125m
      - { expr: *XdpclsPassingFlood, eval_time: 140m, exp_samples: *bad }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_set_elements{instance="bad",set="s"}', values: '95x9' }
      - { series: 'xdpcls_set_capacity_elements{instance="bad",set="s"}', values: '100x9' }
      - { series: 'xdpcls_set_elements{instance="good",set="s"}', values: '80x9' }
      - { series: 'xdpcls_set_capacity_elements{instance="good",set="s"}', values: '100x9' }
    promql_expr_test:
      - expr: &XdpclsSetNearlyFull 'count by (instance) (ALERTS{alertname="XdpclsSetNearlyFull",alertstate="firing"})'
        eval_time: 4m
      - { expr: *XdpclsSetNearlyFull, eval_time: 6m, exp_samples: *bad }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_events_total{instance="bad",event="set-full"}', values: '0x4 0+9x9' }
      - { series: 'xdpcls_events_total{instance="good",event="set-full"}', values: '7x12' }
      - { series: 'xdpcls_events_total{instance="good",event="logged"}', values: '0+9x12' }
    promql_expr_test:
      - expr: &XdpclsSetFull 'count by (instance) (ALERTS{alertname="XdpclsSetFull",alertstate="firing"})'
        eval_time: 3m
      - { expr: *XdpclsSetFull, eval_time: 8m, exp_samples: *bad }
  - interval: 1m
    input_series:
      - { series: 'xdpcls_reason_packets_total{instance="bad",reason="bad-table"}', values: '0x4 1x4' }
      - { series: 'xdpcls_reason_packets_total{instance="good",reason="bad-ip"}', values: '0+9x9' }
    promql_expr_test:
      - expr: &XdpclsFault 'count by (instance) (ALERTS{alertname="XdpclsFault",alertstate="firing"})'
        eval_time: 3m
      - { expr: *XdpclsFault, eval_time: 6m, exp_samples: *bad }

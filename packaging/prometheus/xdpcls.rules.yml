# Alerts on the metrics of "xdpcls stats --listen". Add this file to rule_files in prometheus.yml.
groups:
  - name: xdpcls
    rules:
      - alert: XdpclsDown
        expr: up{job="xdpcls"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} gives no metrics, so no other alert can fire for it"

      - alert: XdpclsNoPolicy
        expr: xdpcls_policy_loaded == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.name }} on {{ $labels.instance }} has no policy, so every packet passes"

      - alert: XdpclsNotAttached
        expr: xdpcls_attached_interfaces == 0 and xdpcls_policy_loaded == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.name }} on {{ $labels.instance }} is attached to no interface"

      - alert: XdpclsOnlyMonitoring
        expr: xdpcls_monitoring == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.name }} on {{ $labels.instance }} was loaded with --monitor, and drops nothing"

      - alert: XdpclsTrialEnding
        expr: xdpcls_trial_remaining_seconds < 120 and xdpcls_on_trial == 1
        for: 1m
        labels: { severity: info }
        annotations:
          summary: "The policy of {{ $labels.name }} on {{ $labels.instance }} is about to be undone unless it is confirmed"

      - alert: XdpclsShadowLeftRunning
        expr: xdpcls_shadow_loaded == 1
        for: 6h
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.name }} on {{ $labels.instance }} still runs a shadow, which slows every packet"

      - alert: XdpclsOffloadLeaseEnded
        expr: xdpcls_offload_lease_seconds == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.name }} on {{ $labels.instance }} no longer drops for the firewall"

      # Fit the floors of these two to your traffic.
      - alert: XdpclsDroppingFlood
        expr: rate(xdpcls_verdict_packets_total{verdict=~"drop|answer"}[2m]) > 10000
        for: 1m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.name }} on {{ $labels.instance }} stops {{ $value | humanize }} packets a second by {{ $labels.verdict }}"

      # The usual rate is that of the hour which ended an hour ago, so a flood does not soon raise it.
      - alert: XdpclsPassingFlood
        expr: |
          rate(xdpcls_verdict_packets_total{verdict="accept"}[2m]) > 10000
          and rate(xdpcls_verdict_packets_total{verdict="accept"}[2m])
            > 5 * rate(xdpcls_verdict_packets_total{verdict="accept"}[1h] offset 1h)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.name }} on {{ $labels.instance }} passes {{ $value | humanize }} packets a second, over five times as many as usual"

      - alert: XdpclsSetNearlyFull
        expr: xdpcls_set_elements / xdpcls_set_capacity_elements > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The set {{ $labels.set }} on {{ $labels.instance }} is {{ $value | humanizePercentage }} full"

      - alert: XdpclsSetFull
        expr: rate(xdpcls_events_total{event="set-full"}[2m]) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A full set of {{ $labels.name }} on {{ $labels.instance }} refuses new keys, which then get past its meter"

      - alert: XdpclsFault
        expr: increase(xdpcls_reason_packets_total{reason=~"bad-table|out-of-steps|missing-map|no-lookup"}[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.name }} on {{ $labels.instance }} drops packets for the fault {{ $labels.reason }}"

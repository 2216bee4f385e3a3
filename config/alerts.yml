# Example Prometheus rules for a scrape job named "esgw". docs/monitoring.md gives each alarm's remedy.
groups:
  - name: esgw
    rules:
      # A dead gateway cannot report itself.
      - alert: EsgwDown
        expr: up{job="esgw"} == 0 or absent(up{job="esgw"})
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      # The gateway has already waited out brief faults, and supplies the severity label.
      - alert: EsgwAlarm
        expr: esgw_alarm == 1
        annotations:
          summary: "{{ $labels.name }} ({{ $labels.subject }}) on {{ $labels.instance }}"

      - alert: EsgwRestarting
        expr: resets(esgw_uptime_seconds[15m]) > 1
        labels: { severity: major }
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"

      - alert: EsgwSlowSetup
        expr: histogram_quantile(0.95, rate(esgw_call_setup_seconds_bucket[15m])) > 2.5
        labels: { severity: major }
        annotations:
          summary: "Calls on {{ $labels.instance }} are slow to reach a trunk"

      - alert: EsgwUnknownKeys
        expr: increase(esgw_ali_queries_total{result="not-found"}[15m]) > 5
        labels: { severity: minor }
        annotations:
          summary: "ALI asks {{ $labels.instance }} about keys that it does not hold"

      - alert: EsgwPacketLoss
        expr: increase(esgw_rtp_lost_packets_total[15m]) > 0.02 * increase(esgw_rtp_received_packets_total[15m])
        labels: { severity: minor }
        annotations:
          summary: "{{ $labels.instance }} loses over 2% of callers' audio"

      - alert: EsgwSlips
        expr: increase(esgw_span_slips_total[15m]) > 3
        labels: { severity: minor }
        annotations:
          summary: "Span {{ $labels.span }} of {{ $labels.instance }} slips; check its clock source"

      - alert: EsgwLosingReports
        expr: >-
          increase(esgw_webhook_dropped_total[15m]) > 0
          or increase(esgw_log_dropped_lines_total[15m]) > 0
          or increase(esgw_store_dropped_total[15m]) > 0
        labels: { severity: major }
        annotations:
          summary: "{{ $labels.instance }} has dropped notices, log lines or records"

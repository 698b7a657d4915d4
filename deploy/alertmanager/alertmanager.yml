route:
  receiver: on-call
  # One notification for a fault that moves many streams at once.
  group_by: [alertname, job]
  group_wait: 10s
  group_interval: 1m
  routes:
    # `shiftlight notify` has done the grouping and the waiting.
    - matchers: [alertname = ShiftlightIncident]
      group_by: [incident]
      group_wait: 0s

# Prometheus's rule tells of the same changes, stream by stream. It is heard only where no incident covers them.
inhibit_rules:
  - source_matchers: [alertname = ShiftlightIncident]
    target_matchers: [alertname = ShiftlightStreamChanged]
    equal: [column]

receivers:
  # As it stands, alerts show only at http://localhost:9093. To be told, add a way to reach you:
  - name: on-call
    # webhook_configs:
    #   - url: https://example.com/alerts

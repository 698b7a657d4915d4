# A stream moves between workers, and its counters start from 0 on each. So the rules about streams and partitions
# drop the `instance` label, and look back far enough to bridge a rebalance or a restart.
# increase() cannot see the first value of a series: the `unless ... offset` lines catch a counter born above 0.
groups:
  - name: shiftlight-streams
    rules:
      # In turn: the open changes; a brief one, for two minutes; one that fell between two scrapes, and so has no
      # column; one from before a restart, where the worker may not read the output topic. Then the exceptions: a
      # stream that has fallen silent has an alert of its own, and rows from the past page nobody.
      - alert: ShiftlightStreamChanged
        expr: |
          (
            max by (job, stream, column, kind, direction, severity) (
              shiftlight_change_info
              or (
                last_over_time(shiftlight_change_info[5m]) unless on (job, stream) shiftlight_change_info
                and on (job, stream) (
                  max by (job, stream) (shiftlight_change_open)
                  or min by (job, stream) (last_over_time(shiftlight_change_open[5m]))
                ) == 1
              )
              or last_over_time(shiftlight_change_info[2m]) and on (job, stream, severity) (
                increase(shiftlight_changes_total[2m]) > 0
                or (shiftlight_changes_total > 0 unless last_over_time(shiftlight_changes_total[1h] offset 2m))
              ) unless on (job, stream) time() - shiftlight_last_change_timestamp_seconds > 3600
            )
            or on (job, stream) max by (job, stream, severity) (
              increase(shiftlight_changes_total[2m]) > 0
              or (shiftlight_changes_total > 0 unless last_over_time(shiftlight_changes_total[1h] offset 2m))
            ) unless on (job, stream) time() - shiftlight_last_change_timestamp_seconds > 3600
            or on (job, stream) label_replace(
              max by (job, stream) (shiftlight_change_open == 1 and shiftlight_change_open offset 1m == 1),
              "severity", "warning", "", ""
            )
          )
          unless on (job, stream) (
            max by (job, stream) (last_over_time(shiftlight_last_sample_timestamp_seconds[5m]))
            == max by (job, stream) (last_over_time(shiftlight_last_sample_timestamp_seconds[5m] offset 10m))
            and on (job) max by (job) (max_over_time(shiftlight_ready[5m])) == 1
          )
          unless on (job, stream)
            time() - max by (job, stream) (last_over_time(shiftlight_last_sample_timestamp_seconds[5m])) > 3600
        annotations:
          summary: >-
            {{ if not $labels.column }}Stream {{ $labels.stream }} changed
            {{- else if ne $labels.kind "level" }}{{ $labels.column }} changed ({{ $labels.kind }}) on {{ $labels.stream }}
            {{- else }}{{ $labels.column }} {{ if eq $labels.direction "down" }}fell{{ else }}rose{{ end }} on {{ $labels.stream }}
            {{- end }}
          description: The worker's page and the event on the output topic say which columns moved, and how.

      # Compares the stream's clock with itself, so that old recordings and skewed clocks raise nothing.
      - alert: ShiftlightStreamSilent
        expr: |
          max by (job, stream) (last_over_time(shiftlight_last_sample_timestamp_seconds[5m]))
          == max by (job, stream) (last_over_time(shiftlight_last_sample_timestamp_seconds[5m] offset 10m))
          and on (job) max by (job) (max_over_time(shiftlight_ready[5m])) == 1
        labels:
          severity: warning
        annotations:
          summary: "Stream {{ $labels.stream }} has sent no row for 10 minutes"
          description: Check its producer, and whether its messages are being rejected.

  - name: shiftlight-workers
    rules:
      # The lowest lag of five minutes ignores bursts that are worked off.
      - alert: ShiftlightLagGrowing
        expr: |
          min by (job, topic, partition) (min_over_time(shiftlight_consumer_lag[5m])) > 1000
          > min by (job, topic, partition) (min_over_time(shiftlight_consumer_lag[5m] offset 5m))
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Lag on {{ $labels.topic }}/{{ $labels.partition }} is growing"
          description: Changes are found late. Add workers, up to one for each partition.

      # Duplicates and tombstones are left out: healthy producers send them, and nothing is lost.
      - alert: ShiftlightMessagesRejected
        expr: |
          sum by (job, reason) (
            increase(shiftlight_rejected_total{reason!~"duplicate|null"}[10m]) > 0
            or (
              shiftlight_rejected_total{reason!~"duplicate|null"} > 0
              unless last_over_time(shiftlight_rejected_total[1h] offset 10m)
            )
          )
        labels:
          severity: warning
        annotations:
          summary: "Input is being rejected: {{ $labels.reason }}"
          description: The dead-letter topic holds each message with its cause. Late samples are only counted.

      - alert: ShiftlightFault
        expr: |
          sum by (job, kind) (
            increase(shiftlight_faults_total{kind!="eviction"}[10m]) > 0
            or (
              shiftlight_faults_total{kind!="eviction"} > 0
              unless last_over_time(shiftlight_faults_total[1h] offset 10m)
            )
          )
        labels:
          severity: warning
        annotations:
          summary: "A worker carried on after a fault: {{ $labels.kind }}"
          description: Its log has the cause, and says whether a stream lost its history.

      - alert: ShiftlightWorkerNotReady
        expr: shiftlight_ready == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "Worker {{ $labels.instance }} has not been ready for 10 minutes"
          description: It cannot reach Kafka, or is still restoring. Its log says which.

      - alert: ShiftlightWorkerDown
        expr: up{job="shiftlight"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Worker {{ $labels.instance }} is down"
          description: Other workers, if there are any, take its partitions. Its last log line has the cause.

      # Service discovery drops a worker that is gone, and `up` goes with it.
      - alert: ShiftlightNoWorkers
        expr: absent(up{job="shiftlight"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No shiftlight worker is running
          description: Prometheus has no target in the job shiftlight.

  # These are silent where no notifier is scraped.
  - name: shiftlight-notifier
    rules:
      - alert: ShiftlightNotifierDown
        expr: |
          max by (job) (up{job="shiftlight-notify"})
          unless on (job) shiftlight_notify_active * shiftlight_notify_ready == 1
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: No notifier is in charge, so incidents reach nobody
          description: It is down or cannot reach Kafka. When it is back, it sends what it missed.

      - alert: ShiftlightReceiverFailing
        expr: |
          max by (job, receiver) (
            shiftlight_notify_backlog > 0
              and on (job, receiver) increase(shiftlight_notify_posts_total{result="failed"}[6m]) > 0
            or increase(shiftlight_notify_posts_total{result="dropped"}[15m]) > 0
          )
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Notices do not reach {{ $labels.receiver }}"
          description: The notifier's log has the receiver's answer.

# promtool test rules tests/deploy/alert_cases.yml
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: an open change fires with its column, direction and severity until it settles
    interval: 1m
    input_series:
      - series: 'shiftlight_change_open{job="shiftlight", instance="a", stream="web"}'
        values: 0x4 1x9 0x10
      - series: 'shiftlight_change_info{job="shiftlight", instance="a", stream="web", column="latency", kind="level", direction="up", severity="critical"}'
        values: _x5 1x9 stale
      - series: 'shiftlight_changes_total{job="shiftlight", instance="a", stream="web", severity="critical"}'
        values: 0x4 1x20
    alert_rule_test:
      - {eval_time: 4m, alertname: ShiftlightStreamChanged}
      - eval_time: 5m
        alertname: ShiftlightStreamChanged
        exp_alerts: &changed
          - exp_labels: {job: shiftlight, stream: web, column: latency, kind: level, direction: up, severity: critical}
            exp_annotations:
              summary: latency rose on web
              description: The worker's page and the event on the output topic say which columns moved, and how.
      - {eval_time: 14m, alertname: ShiftlightStreamChanged, exp_alerts: *changed}
      - {eval_time: 15m, alertname: ShiftlightStreamChanged}

  - name: of two open changes, each ends by itself
    interval: 1m
    input_series:
      - series: 'shiftlight_change_open{job="shiftlight", instance="a", stream="web"}'
        values: 1x20
      - series: 'shiftlight_change_info{job="shiftlight", instance="a", stream="web", column="latency", kind="level", direction="up", severity="critical"}'
        values: 1x20
      - series: 'shiftlight_change_info{job="shiftlight", instance="a", stream="web", column="rps", kind="level", direction="down", severity="major"}'
        values: 1x4 stale
      - series: 'shiftlight_change_info{job="shiftlight", instance="a", stream="web", column="state", kind="category", direction="none", severity="minor"}'
        values: 1x4 stale
    alert_rule_test:
      - eval_time: 4m
        alertname: ShiftlightStreamChanged
        exp_alerts:
          - exp_labels: {job: shiftlight, stream: web, column: latency, kind: level, direction: up, severity: critical}
            exp_annotations:
              summary: latency rose on web
              description: The worker's page and the event on the output topic say which columns moved, and how.
          - exp_labels: {job: shiftlight, stream: web, column: rps, kind: level, direction: down, severity: major}
            exp_annotations:
              summary: rps fell on web
              description: The worker's page and the event on the output topic say which columns moved, and how.
          - exp_labels: {job: shiftlight, stream: web, column: state, kind: category, direction: none, severity: minor}
            exp_annotations:
              summary: state changed (category) on web
              description: The worker's page and the event on the output topic say which columns moved, and how.
      - {eval_time: 5m, alertname: ShiftlightStreamChanged, exp_alerts: *changed}

  - name: a change that one scrape sees fires for two minutes, with its column
    interval: 15s
    input_series:
      - series: 'shiftlight_change_open{job="shiftlight", instance="a", stream="web"}'
        values: 0x38 1 0x20
      - series: 'shiftlight_change_info{job="shiftlight", instance="a", stream="web", column="latency", kind="level", direction="up", severity="critical"}'
        values: _x39 1 stale
      - series: 'shiftlight_changes_total{job="shiftlight", instance="a", stream="web", severity="critical"}'
        values: 3x38 4x21
    alert_rule_test:
      - {eval_time: 9m, alertname: ShiftlightStreamChanged}
      - {eval_time: 10m, alertname: ShiftlightStreamChanged, exp_alerts: *changed}
      - {eval_time: 11m, alertname: ShiftlightStreamChanged, exp_alerts: *changed}
      - {eval_time: 12m, alertname: ShiftlightStreamChanged}

  - name: a change that settles between two scrapes fires
    interval: 15s
    input_series:
      - series: 'shiftlight_change_open{job="shiftlight", instance="a", stream="web"}'
        values: 0x60
      - series: 'shiftlight_changes_total{job="shiftlight", instance="a", stream="web", severity="critical"}'
        values: 3x38 4x21
    alert_rule_test:
      - {eval_time: 9m, alertname: ShiftlightStreamChanged}
      - eval_time: 10m
        alertname: ShiftlightStreamChanged
        exp_alerts: &brief
          - exp_labels: {job: shiftlight, stream: web, severity: critical}
            exp_annotations:
              summary: Stream web changed
              description: The worker's page and the event on the output topic say which columns moved, and how.
      - {eval_time: 11m, alertname: ShiftlightStreamChanged, exp_alerts: *brief}
      - {eval_time: 12m, alertname: ShiftlightStreamChanged}

  - name: a first change that is over before the stream's first scrape fires
    interval: 1m
    input_series:
      - series: 'shiftlight_change_open{job="shiftlight", instance="a", stream="web"}'
        values: _x5 0x10
      - series: 'shiftlight_changes_total{job="shiftlight", instance="a", stream="web", severity="critical"}'
        values: _x5 1x10
    alert_rule_test:
      - {eval_time: 5m, alertname: ShiftlightStreamChanged, exp_alerts: *brief}
      - {eval_time: 7m, alertname: ShiftlightStreamChanged}

  - name: an open change stays one alert while its stream moves to another worker
    interval: 1m
    input_series:
      - series: 'shiftlight_change_open{job="shiftlight", instance="a", stream="web"}'
        values: 1x5 stale
      - series: 'shiftlight_change_info{job="shiftlight", instance="a", stream="web", column="latency", kind="level", direction="up", severity="critical"}'
        values: 1x5 stale
      - series: 'shiftlight_change_open{job="shiftlight", instance="b", stream="web"}'
        values: _x8 1 1 0 stale
      - series: 'shiftlight_change_info{job="shiftlight", instance="b", stream="web", column="latency", kind="level", direction="up", severity="critical"}'
        values: _x9 1 stale
    alert_rule_test:
      - {eval_time: 7m, alertname: ShiftlightStreamChanged, exp_alerts: *changed}
      - {eval_time: 8m, alertname: ShiftlightStreamChanged, exp_alerts: *changed}
      - {eval_time: 9m, alertname: ShiftlightStreamChanged, exp_alerts: *changed}
      - {eval_time: 10m, alertname: ShiftlightStreamChanged}
      - {eval_time: 11m, alertname: ShiftlightStreamChanged}

  - name: an open change whose column the worker does not know still fires
    interval: 1m
    input_series:
      - series: 'shiftlight_change_open{job="shiftlight", instance="a", stream="web"}'
        values: 1x5 0
    alert_rule_test:
      - eval_time: 2m
        alertname: ShiftlightStreamChanged
        exp_alerts:
          - exp_labels: {job: shiftlight, stream: web, severity: warning}
            exp_annotations:
              summary: Stream web changed
              description: The worker's page and the event on the output topic say which columns moved, and how.
      - {eval_time: 6m, alertname: ShiftlightStreamChanged}

  - name: a stream that falls silent in mid-change has one alert at a time
    interval: 1m
    input_series:
      - series: 'shiftlight_ready{job="shiftlight", instance="a"}'
        values: 1x200
      - series: 'shiftlight_change_open{job="shiftlight", instance="a", stream="web"}'
        values: 1x200
      - series: 'shiftlight_change_info{job="shiftlight", instance="a", stream="web", column="latency", kind="level", direction="up", severity="critical"}'
        values: 1x200
      - series: 'shiftlight_last_sample_timestamp_seconds{job="shiftlight", instance="a", stream="web"}'
        values: 0+60x10 600x190
    alert_rule_test:
      - {eval_time: 19m, alertname: ShiftlightStreamChanged, exp_alerts: *changed}
      - {eval_time: 20m, alertname: ShiftlightStreamChanged}
    promql_expr_test:
      - eval_time: 200m
        expr: sum_over_time(count(ALERTS{alertname=~"ShiftlightStream.*"})[99m30s:1m])
        exp_samples: [{labels: "{}", value: 100}]

  - name: rows from the past page nobody
    interval: 1m
    input_series:
      - series: 'shiftlight_change_open{job="shiftlight", instance="a", stream="web"}'
        values: 0 1x4 0x4
      - series: 'shiftlight_change_info{job="shiftlight", instance="a", stream="web", column="latency", kind="level", direction="up", severity="critical"}'
        values: _ 1x4 stale
      - series: 'shiftlight_changes_total{job="shiftlight", instance="a", stream="web", severity="critical"}'
        values: 0 1x4 9x4
      - series: 'shiftlight_last_sample_timestamp_seconds{job="shiftlight", instance="a", stream="web"}'
        values: -90000+9000x5 360+60x4
      - series: 'shiftlight_last_change_timestamp_seconds{job="shiftlight", instance="a", stream="web"}'
        values: _ -81000x4 -9000x4
    alert_rule_test:
      - {eval_time: 3m, alertname: ShiftlightStreamChanged}
      - {eval_time: 6m, alertname: ShiftlightStreamChanged}

  - name: a failed scrape, a restart and a rebalance do not repeat an old change
    interval: 1m
    input_series:
      - series: 'shiftlight_changes_total{job="shiftlight", instance="a", stream="web"}'
        values: 2x9 stale 2x4 stale 0x3 stale
      - {series: 'shiftlight_changes_total{job="shiftlight", instance="b", stream="web"}', values: _x22 0x5}
    promql_expr_test:
      - {eval_time: 27m, expr: 'count_over_time(ALERTS{alertname="ShiftlightStreamChanged"}[24m])'}

  - name: a stream that stops is silent, on whichever worker, until it sends again
    interval: 1m
    input_series:
      - {series: 'shiftlight_ready{job="shiftlight", instance="b"}', values: 1x60}
      - series: 'shiftlight_last_sample_timestamp_seconds{job="shiftlight", instance="a", stream="web"}'
        values: 0+60x10 600x11 stale
      - series: 'shiftlight_last_sample_timestamp_seconds{job="shiftlight", instance="b", stream="web"}'
        values: _x25 600x14 2400+60x20
      - series: 'shiftlight_last_sample_timestamp_seconds{job="shiftlight", instance="b", stream="old recording"}'
        values: -1000000+1x60
    alert_rule_test:
      - {eval_time: 19m, alertname: ShiftlightStreamSilent}
      - eval_time: 20m
        alertname: ShiftlightStreamSilent
        exp_alerts: &silent
          - exp_labels: {job: shiftlight, stream: web, severity: warning}
            exp_annotations:
              summary: Stream web has sent no row for 10 minutes
              description: Check its producer, and whether its messages are being rejected.
      - {eval_time: 24m, alertname: ShiftlightStreamSilent, exp_alerts: *silent}
      - {eval_time: 34m, alertname: ShiftlightStreamSilent, exp_alerts: *silent}
      - {eval_time: 40m, alertname: ShiftlightStreamSilent}

  - name: without Kafka the worker is blamed, and not each stream
    interval: 1m
    input_series:
      - {series: 'shiftlight_ready{job="shiftlight", instance="a"}', values: 1x9 0x30}
      - series: 'shiftlight_last_sample_timestamp_seconds{job="shiftlight", instance="a", stream="web"}'
        values: 0+60x9 540x30
    alert_rule_test:
      - {eval_time: 19m, alertname: ShiftlightWorkerNotReady}
      - {eval_time: 20m, alertname: ShiftlightStreamSilent}
      - eval_time: 20m
        alertname: ShiftlightWorkerNotReady
        exp_alerts:
          - exp_labels: {job: shiftlight, instance: a, severity: critical}
            exp_annotations:
              summary: Worker a has not been ready for 10 minutes
              description: It cannot reach Kafka, or is still restoring. Its log says which.

  - name: lag fires when it keeps growing, also across a rebalance, and not when small, shrinking or a burst
    interval: 1m
    input_series:
      - series: 'shiftlight_consumer_lag{job="shiftlight", instance="a", topic="t", partition="0"}'
        values: 2000+500x8 stale
      - series: 'shiftlight_consumer_lag{job="shiftlight", instance="b", topic="t", partition="0"}'
        values: _x10 7000+500x20
      - {series: 'shiftlight_consumer_lag{job="shiftlight", instance="a", topic="t", partition="1"}', values: 0+10x30}
      - series: 'shiftlight_consumer_lag{job="shiftlight", instance="a", topic="t", partition="2"}'
        values: 900000-20000x30
      - series: 'shiftlight_consumer_lag{job="shiftlight", instance="a", topic="t", partition="3"}'
        values: 0x11 90000-10000x8 0x10
    alert_rule_test:
      - {eval_time: 12m, alertname: ShiftlightLagGrowing}
      - eval_time: 21m
        alertname: ShiftlightLagGrowing
        exp_alerts:
          - exp_labels: {job: shiftlight, topic: t, partition: "0", severity: warning}
            exp_annotations:
              summary: Lag on t/0 is growing
              description: Changes are found late. Add workers, up to one for each partition.

  - name: the first rejection of a kind fires, as does a later one; duplicates, tombstones and a restart do not
    interval: 1m
    input_series:
      - series: 'shiftlight_rejected_total{job="shiftlight", instance="a", reason="max_columns"}'
        values: _x5 1x19 2x14 0x10
      - {series: 'shiftlight_rejected_total{job="shiftlight", instance="a", reason="duplicate"}', values: 0+5x50}
      - {series: 'shiftlight_rejected_total{job="shiftlight", instance="a", reason="null"}', values: _x2 1+5x50}
    alert_rule_test:
      - {eval_time: 4m, alertname: ShiftlightMessagesRejected}
      - eval_time: 5m
        alertname: ShiftlightMessagesRejected
        exp_alerts: &rejected
          - exp_labels: {job: shiftlight, reason: max_columns, severity: warning}
            exp_annotations:
              summary: "Input is being rejected: max_columns"
              description: The dead-letter topic holds each message with its cause. Late samples are only counted.
      - {eval_time: 16m, alertname: ShiftlightMessagesRejected}
      - {eval_time: 25m, alertname: ShiftlightMessagesRejected, exp_alerts: *rejected}
      - {eval_time: 42m, alertname: ShiftlightMessagesRejected}

  - name: a fault fires, but not the expiry of an idle stream
    interval: 1m
    input_series:
      - {series: 'shiftlight_faults_total{job="shiftlight", instance="a", kind="gap"}', values: _x5 1x20}
      - {series: 'shiftlight_faults_total{job="shiftlight", instance="a", kind="eviction"}', values: _x5 1+1x20}
    alert_rule_test:
      - eval_time: 5m
        alertname: ShiftlightFault
        exp_alerts:
          - exp_labels: {job: shiftlight, kind: gap, severity: warning}
            exp_annotations:
              summary: "A worker carried on after a fault: gap"
              description: Its log has the cause, and says whether a stream lost its history.
      - {eval_time: 16m, alertname: ShiftlightFault}

  - name: a worker that stays away fires, and a quick restart does not
    interval: 1m
    input_series:
      - {series: 'up{job="shiftlight", instance="a"}', values: 1 0 0 1 1 0x4 stale}
      - {series: 'up{job="another", instance="z"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 2m, alertname: ShiftlightWorkerDown}
      - eval_time: 7m
        alertname: ShiftlightWorkerDown
        exp_alerts:
          - exp_labels: {job: shiftlight, instance: a, severity: critical}
            exp_annotations:
              summary: Worker a is down
              description: Other workers, if there are any, take its partitions. Its last log line has the cause.
      - {eval_time: 9m, alertname: ShiftlightNoWorkers}
      - eval_time: 12m
        alertname: ShiftlightNoWorkers
        exp_alerts:
          - exp_labels: {job: shiftlight, severity: critical}
            exp_annotations:
              summary: No shiftlight worker is running
              description: Prometheus has no target in the job shiftlight.

  - name: the notifier fires when no instance is in charge, and not when a standby takes over
    interval: 1m
    input_series:
      - {series: 'up{job="shiftlight-notify", instance="a"}', values: 1 1 0x20}
      - {series: 'up{job="shiftlight-notify", instance="b"}', values: 1x22}
      - {series: 'shiftlight_notify_active{job="shiftlight-notify", instance="b"}', values: 0x2 1x20}
      - {series: 'shiftlight_notify_ready{job="shiftlight-notify", instance="b"}', values: 1x9 0x12}
    alert_rule_test:
      - {eval_time: 9m, alertname: ShiftlightNotifierDown}
      - eval_time: 13m
        alertname: ShiftlightNotifierDown
        exp_alerts:
          - exp_labels: {job: shiftlight-notify, severity: critical}
            exp_annotations:
              summary: No notifier is in charge, so incidents reach nobody
              description: It is down or cannot reach Kafka. When it is back, it sends what it missed.

  - name: a receiver that keeps failing fires, and one that failed once does not
    interval: 1m
    input_series:
      - {series: 'shiftlight_notify_backlog{job="n", receiver="webhook-1"}', values: 0 2x20}
      - {series: 'shiftlight_notify_posts_total{job="n", receiver="webhook-1", result="failed"}', values: 0+6x20}
      - {series: 'shiftlight_notify_backlog{job="n", receiver="webhook-2"}', values: 0 1 0x20}
      - {series: 'shiftlight_notify_posts_total{job="n", receiver="webhook-2", result="failed"}', values: 0 1x20}
    alert_rule_test:
      - eval_time: 6m
        alertname: ShiftlightReceiverFailing
        exp_alerts:
          - exp_labels: {job: n, receiver: webhook-1, severity: critical}
            exp_annotations:
              summary: Notices do not reach webhook-1
              description: The notifier's log has the receiver's answer.

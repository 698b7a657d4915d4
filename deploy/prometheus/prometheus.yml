global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # ShiftlightWorkerDown and ShiftlightNoWorkers look for this job name.
  - job_name: shiftlight
    static_configs:
      - targets: ["shiftlight:9850"]
  # And ShiftlightNotifierDown for this one.
  - job_name: shiftlight-notify
    static_configs:
      - targets: ["notify:9850"]

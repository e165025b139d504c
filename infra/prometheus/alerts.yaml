# Alert rules for Prometheus. docs/monitoring.md says how to load them, and alerts.test.yaml tests them.
groups:
  - name: wellhouse-project
    rules:
      - alert: WellhouseInstanceDown
        expr: wellhouse_instance_up == 0 and wellhouse_instance_stopped == 0 and wellhouse_instance_changing == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.name }} does not answer."}
      - alert: WellhouseStandbyNotReady
        expr: wellhouse_instance_standby_ready == 0 and wellhouse_instance_stopped == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.name }} has no standby that could take over."}
      - alert: WellhouseVolumeNearlyFull
        expr: wellhouse_instance_volume_used_bytes / wellhouse_instance_volume_size_bytes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The volume of {{ $labels.name }} is over 90% full."}
      - alert: WellhouseArchiveFailing
        expr: wellhouse_instance_archive_failing == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The log of {{ $labels.name }} cannot be archived."}
      - alert: WellhouseBackupOverdue
        expr: >-
          time() - wellhouse_instance_last_backup_timestamp_seconds > 8 * 86400
          and wellhouse_instance_archive_failing >= 0
          and wellhouse_instance_stopped == 0
          and wellhouse_instance_asleep == 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.name }} has a backup policy, and no backup from the last 8 days."}
      - alert: WellhouseReplicaLagging
        expr: wellhouse_instance_replica_lag_seconds > 60
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.name }} is over a minute behind its source."}
      - alert: WellhouseTransactionIdsRunningOut
        expr: wellhouse_instance_transaction_id_age > 1e9
        for: 15m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.name }} has used half of its transaction ids. Vacuum it."}
  - name: wellhouse-deployment
    rules:
      - alert: WellhouseHostSilent
        expr: wellhouse_host_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The host {{ $labels.host_id }} does not report."}
      - alert: WellhouseMemoryRunningOut
        expr: sum by (job) (wellhouse_host_memory_reserved_bytes) / sum by (job) (wellhouse_host_memory_bytes) > 0.9
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over 90% of the hosts' memory is reserved."}
      - alert: WellhouseJobStuck
        expr: wellhouse_oldest_job_age_seconds > 300
        for: 3m
        labels: {severity: warning}
        annotations: {summary: "A job that should be quick has run for five minutes."}
      - alert: WellhouseCleanUpFailed
        expr: wellhouse_jobs_awaiting_retry > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A clean-up has failed. See `wellhouse admin job list --failed`."}
      - alert: WellhouseRequestsFailing
        expr: >-
          sum by (job) (rate(wellhouse_requests_total{code=~"5.."}[5m]))
          / sum by (job) (rate(wellhouse_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 5% of requests fail."}
      - alert: WellhouseScrapeFailing
        expr: up{job=~"wellhouse.*"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.job }} cannot be scraped, so its other alerts are blind."}

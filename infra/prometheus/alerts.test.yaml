# Each alert fires for `bad`, and for nothing that is healthy or at rest on purpose.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'wellhouse_instance_up{name="bad"}', values: 0x90}
      - {series: 'wellhouse_instance_up{name="good"}', values: 1x90}
      - {series: 'wellhouse_instance_up{name="stopped"}', values: 0x90}
      - {series: 'wellhouse_instance_up{name="restarting"}', values: 0x90}
      - {series: 'wellhouse_instance_stopped{name="bad"}', values: 0x90}
      - {series: 'wellhouse_instance_stopped{name="good"}', values: 0x90}
      - {series: 'wellhouse_instance_stopped{name="stopped"}', values: 1x90}
      - {series: 'wellhouse_instance_stopped{name="restarting"}', values: 0x90}
      - {series: 'wellhouse_instance_changing{name="bad"}', values: 0x90}
      - {series: 'wellhouse_instance_changing{name="good"}', values: 0x90}
      - {series: 'wellhouse_instance_changing{name="stopped"}', values: 0x90}
      - {series: 'wellhouse_instance_changing{name="restarting"}', values: 1x90}
      - {series: 'wellhouse_instance_asleep{name="bad"}', values: 0x90}
      - {series: 'wellhouse_instance_asleep{name="good"}', values: 0x90}
      - {series: 'wellhouse_instance_standby_ready{name="bad"}', values: 0x90}
      - {series: 'wellhouse_instance_standby_ready{name="good"}', values: 1x90}
      - {series: 'wellhouse_instance_standby_ready{name="stopped"}', values: 0x90}
      - {series: 'wellhouse_instance_volume_used_bytes{name="bad"}', values: 95x90}
      - {series: 'wellhouse_instance_volume_used_bytes{name="good"}', values: 50x90}
      - {series: 'wellhouse_instance_volume_size_bytes{name="bad"}', values: 100x90}
      - {series: 'wellhouse_instance_volume_size_bytes{name="good"}', values: 100x90}
      - {series: 'wellhouse_instance_archive_failing{name="bad"}', values: 1x90}
      - {series: 'wellhouse_instance_archive_failing{name="good"}', values: 0x90}
      - {series: 'wellhouse_instance_last_backup_timestamp_seconds{name="bad"}', values: -700000x90}
      - {series: 'wellhouse_instance_last_backup_timestamp_seconds{name="good"}', values: 0x90}
      - {series: 'wellhouse_instance_replica_lag_seconds{name="bad"}', values: 90x90}
      - {series: 'wellhouse_instance_replica_lag_seconds{name="good"}', values: 1x90}
      - {series: 'wellhouse_instance_transaction_id_age{name="bad"}', values: 1500000000x90}
      - {series: 'wellhouse_instance_transaction_id_age{name="good"}', values: 1000x90}
      - {series: 'wellhouse_host_up{host_id="bad"}', values: 0x90}
      - {series: 'wellhouse_host_up{host_id="good"}', values: 1x90}
      - {series: 'wellhouse_host_memory_reserved_bytes{job="bad"}', values: 95x90}
      - {series: 'wellhouse_host_memory_reserved_bytes{job="good"}', values: 50x90}
      - {series: 'wellhouse_host_memory_bytes{job="bad"}', values: 100x90}
      - {series: 'wellhouse_host_memory_bytes{job="good"}', values: 100x90}
      - {series: 'wellhouse_oldest_job_age_seconds{job="bad"}', values: 400x90}
      - {series: 'wellhouse_oldest_job_age_seconds{job="good"}', values: 3x90}
      - {series: 'wellhouse_jobs_awaiting_retry{job="bad"}', values: 1x90}
      - {series: 'wellhouse_jobs_awaiting_retry{job="good"}', values: 0x90}
      - {series: 'wellhouse_requests_total{job="bad",code="503"}', values: 0+10x90}
      - {series: 'wellhouse_requests_total{job="bad",code="200"}', values: 0+50x90}
      - {series: 'wellhouse_requests_total{job="good",code="404"}', values: 0+10x90}
      - {series: 'up{job="wellhouse-bad"}', values: 0x90}
      - {series: 'up{job="wellhouse-good"}', values: 1x90}
      - {series: 'up{job="another"}', values: 0x90}
    promql_expr_test:
      - expr: sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 80m
        exp_samples:
          - {labels: '{alertname="WellhouseInstanceDown",name="bad"}', value: 1}
          - {labels: '{alertname="WellhouseStandbyNotReady",name="bad"}', value: 1}
          - {labels: '{alertname="WellhouseVolumeNearlyFull",name="bad"}', value: 1}
          - {labels: '{alertname="WellhouseArchiveFailing",name="bad"}', value: 1}
          - {labels: '{alertname="WellhouseBackupOverdue",name="bad"}', value: 1}
          - {labels: '{alertname="WellhouseReplicaLagging",name="bad"}', value: 1}
          - {labels: '{alertname="WellhouseTransactionIdsRunningOut",name="bad"}', value: 1}
          - {labels: '{alertname="WellhouseHostSilent",host_id="bad"}', value: 1}
          - {labels: '{alertname="WellhouseMemoryRunningOut",job="bad"}', value: 1}
          - {labels: '{alertname="WellhouseJobStuck",job="bad"}', value: 1}
          - {labels: '{alertname="WellhouseCleanUpFailed",job="bad"}', value: 1}
          - {labels: '{alertname="WellhouseRequestsFailing",job="bad"}', value: 1}
          - {labels: '{alertname="WellhouseScrapeFailing",job="wellhouse-bad"}', value: 1}

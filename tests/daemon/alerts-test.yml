# For "promtool test rules": a healthy node raises no alert, and a sick one raises them all.
rule_files: [../../conf/prometheus-alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'mailscribe_heartbeat_time_seconds{node="well"}', values: 0+60x30}
      - {series: 'mailscribe_heartbeat_time_seconds{node="sick"}', values: 0+0x30}
      - {series: 'mailscribe_spool_failing{node="well"}', values: 0+0x30}
      - {series: 'mailscribe_spool_failing{node="sick"}', values: 1+0x30}
      - {series: 'mailscribe_spool_size_bytes{node="well"}', values: 10+0x30}
      - {series: 'mailscribe_spool_size_bytes{node="sick"}', values: 90+0x30}
      - {series: 'mailscribe_spool_max_size_bytes{node="well"}', values: 100+0x30}
      - {series: 'mailscribe_spool_max_size_bytes{node="sick"}', values: 100+0x30}
      - {series: 'mailscribe_disk_low{node="well",path="/a"}', values: 0+0x30}
      - {series: 'mailscribe_disk_free_bytes{node="well",path="/a"}', values: 900000-10x30}
      - {series: 'mailscribe_disk_low{node="sick",path="/a"}', values: 1+0x30}
      - {series: 'mailscribe_disk_low{node="sick",path="/b"}', values: 0+0x30}
      - {series: 'mailscribe_disk_free_bytes{node="sick",path="/b"}', values: 900000-1000x30}
      - {series: 'mailscribe_audit_successful{node="well",rule="a"}', values: 1+0x30}
      - {series: 'mailscribe_audit_successful{node="sick",rule="a"}', values: 0+0x30}
      - {series: 'mailscribe_spool_oldest_age_seconds{node="well"}', values: 5+0x30}
      - {series: 'mailscribe_spool_oldest_age_seconds{node="sick"}', values: 3000+60x30}
      - {series: 'mailscribe_spool_records{node="well",state="waiting"}', values: 3+0x30}
      - {series: 'mailscribe_spool_records{node="sick",state="failed"}', values: 1+0x30}
      - {series: 'mailscribe_manifest_age_seconds{node="well"}', values: 1800+60x30}
      - {series: 'mailscribe_manifest_age_seconds{node="sick"}', values: 6000+60x30}
      - {series: 'mailscribe_spool_damaged_entries{node="well"}', values: 0+0x30}
      - {series: 'mailscribe_spool_damaged_entries{node="sick"}', values: 1+0x30}
      - {series: 'mailscribe_worker_faults_total{node="well",cause="crash"}', values: 4+0x30}
      - {series: 'mailscribe_worker_faults_total{node="sick",cause="crash"}', values: 0+1x30}
      - {series: 'mailscribe_config_last_reload_successful{node="well"}', values: 1+0x30}
      - {series: 'mailscribe_config_last_reload_successful{node="sick"}', values: 0+0x30}
      - {series: 'mailscribe_message_duration_seconds_bucket{node="well",le="2.5"}', values: 0+9x30}
      - {series: 'mailscribe_message_duration_seconds_bucket{node="well",le="+Inf"}', values: 0+9x30}
      - {series: 'mailscribe_message_duration_seconds_bucket{node="sick",le="10"}', values: 0+9x30}
      - {series: 'mailscribe_message_duration_seconds_bucket{node="sick",le="+Inf"}', values: 0+9x30}
    promql_expr_test:
      - expr: count by (node) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{node="sick"}', value: 13}]

# Example alert rules. Set metrics_file to a name in the folder that node_exporter's textfile
# collector reads, and list this file under rule_files in prometheus.yml.
groups:
  - name: mailscribe
    rules:
      - alert: MailscribeDown
        expr: >
          time() - mailscribe_heartbeat_time_seconds > 120
          or absent(mailscribe_heartbeat_time_seconds)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The milter is not running, so the MTA defers all mail.

      - alert: MailscribeSpoolFailing
        expr: mailscribe_spool_failing == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Mail is being deferred because the spool cannot store it.

      - alert: MailscribeSpoolFilling
        expr: mailscribe_spool_size_bytes / (mailscribe_spool_max_size_bytes > 0) > 0.8
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The spool is near max_size, at which mail is deferred.

      - alert: MailscribeDiskFilling
        expr: mailscribe_disk_low == 1 or predict_linear(mailscribe_disk_free_bytes[6h], 86400) < 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The disk of {{ $labels.path }} is nearly full, or will be within a day.

      - alert: MailscribeRecordsLate
        expr: mailscribe_spool_oldest_age_seconds > 3600
        labels: {severity: warning}
        annotations:
          summary: A journal record has waited for over an hour. See mailscribe-ctl queue.

      - alert: MailscribeRecordsRefused
        expr: mailscribe_spool_records{state="failed"} > 0
        labels: {severity: warning}
        annotations:
          summary: An archive has refused records for good. See mailscribe-ctl queue.

      - alert: MailscribeManifestsLate
        expr: mailscribe_manifest_age_seconds > 7200
        labels: {severity: warning}
        annotations:
          summary: An archive has had no manifest for two hours, and no longer verifies.

      - alert: MailscribeAuditFailed
        expr: mailscribe_audit_successful == 0
        labels: {severity: critical}
        annotations:
          summary: The audit of rule {{ $labels.rule }} failed. See mailscribe-ctl audit.

      - alert: MailscribeSpoolDamaged
        expr: mailscribe_spool_damaged_entries > 0
        labels: {severity: warning}
        annotations:
          summary: Spool entries could not be read, and were set aside.

      - alert: MailscribeWorkerFaults
        expr: increase(mailscribe_worker_faults_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A worker failed ({{ $labels.cause }}). The log names the message.

      - alert: MailscribeSlow
        expr: histogram_quantile(0.99, rate(mailscribe_message_duration_seconds_bucket[10m])) > 2.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One message in a hundred keeps the MTA waiting for over 2.5 seconds.

      - alert: MailscribeReloadFailed
        expr: mailscribe_config_last_reload_successful == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The configuration file is wrong, and the milter would not start with it.

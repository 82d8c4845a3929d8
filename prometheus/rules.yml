# A cycle lasts about a second, so every mean comes from counters, over some twenty cycles.
# A rate outlives its counter by the window. `and on (worker)` ends a departed worker's series at once.
groups:
  - name: cluster
    rules:
      - record: source:aimd_latency_seconds:mean30s
        expr: |
          sum by (source) (rate(aimd_cycle_latency_seconds_total[30s]))
            / (sum by (source) (rate(aimd_cycle_requests_total[30s])) > 0)
      - record: source:aimd_latency_error:ratio30s
        expr: |
          scalar(source:aimd_latency_seconds:mean30s{source="measured"})
            / (source:aimd_latency_seconds:mean30s{source!="measured"} > 0) - 1 >= -1
      - record: source:aimd_ledger_latency_seconds:mean30s
        expr: |
          sum by (source) (rate(aimd_ledger_latency_seconds_total[30s]))
            / (sum by (source) (rate(aimd_ledger_requests_total[30s])) > 0)
      - record: cluster:aimd_unexplained_latency_seconds:mean30s
        expr: |
          sum(source:aimd_ledger_latency_seconds:mean30s{source="measured"})
            - sum(source:aimd_ledger_latency_seconds:mean30s{source="explained"})
      - record: cluster:aimd_jobs_accepted:rate30s
        expr: sum(rate(aimd_jobs_accepted_total[30s]))
      - record: outcome:aimd_jobs_finished:rate30s
        expr: sum by (outcome) (rate(aimd_jobs_finished_total[30s]))
      - record: cluster:aimd_jobs_good:rate30s
        expr: sum(rate(aimd_jobs_good_total[30s]))
      - record: cluster:aimd_jobs_late:rate30s
        expr: sum(rate(aimd_jobs_late_total[30s]))
      - record: cluster:aimd_jobs_expired:rate30s
        expr: sum(rate(aimd_jobs_expired_total[30s]))
      - record: cluster:aimd_jobs_refused:rate30s
        expr: sum(rate(aimd_jobs_refused_total[30s]))
      - record: cluster:aimd_jobs_offered:rate30s
        expr: cluster:aimd_jobs_accepted:rate30s + cluster:aimd_jobs_refused:rate30s
      - record: cluster:aimd_loadgen_retries:rate30s
        expr: sum(rate(aimd_loadgen_retries_total[30s]))
      - record: cluster:aimd_clearances:rate30s
        expr: sum(rate(aimd_clearances_total[30s]))
      - record: cluster:aimd_cycle_period_seconds:mean30s
        expr: sum(rate(aimd_cycle_seconds_total[30s])) / (cluster:aimd_clearances:rate30s > 0)
      # T* = λ / Σ (α_i / 2)(1 + β_i) / (1 − β_i)
      - record: cluster:aimd_cycle_period_seconds:predicted30s
        expr: |
          cluster:aimd_jobs_accepted:rate30s
            / sum(aimd_admission_alpha / 2 * (1 + aimd_admission_beta) / (1 - aimd_admission_beta))
            and cluster:aimd_clearances:rate30s > 0
            and on () aimd_cycle_requests_total{source="formula"}
      - record: cluster:aimd_batch_queue_requests:mean30s
        expr: sum(rate(aimd_batch_queue_request_seconds_total[30s]))
      - record: le:aimd_request_sojourn_seconds_bucket:rate30s
        expr: sum by (le) (rate(aimd_request_sojourn_seconds_bucket[30s]))
      - record: cluster:aimd_request_sojourn_seconds:mean30s
        expr: |
          sum(rate(aimd_request_sojourn_seconds_sum[30s])) / (sum(rate(aimd_request_sojourn_seconds_count[30s])) > 0)
      - record: cluster:aimd_loadgen_lag_seconds:p99_30s
        expr: histogram_quantile(0.99, sum by (le) (rate(aimd_loadgen_lag_seconds_bucket[30s]))) >= 0

  - name: workers
    rules:
      - record: worker_source:aimd_latency_seconds:mean30s
        expr: |
          sum by (worker, source) (rate(aimd_cycle_latency_seconds_total[30s]))
            / (sum by (worker, source) (rate(aimd_cycle_requests_total[30s])) > 0)
            and on (worker) aimd_worker_backlog_requests
      - record: worker:aimd_unexplained_latency_seconds:mean30s
        expr: |
          (sum by (worker) (rate(aimd_ledger_latency_seconds_total{source="measured"}[30s]))
            - sum by (worker) (rate(aimd_ledger_latency_seconds_total{source="explained"}[30s])))
            / (sum by (worker) (rate(aimd_ledger_requests_total{source="measured"}[30s])) > 0)
            and on (worker) aimd_worker_backlog_requests
      - record: worker:aimd_admitted_requests:rate30s
        expr: |
          sum by (worker) (rate(aimd_worker_admitted_requests_total[30s]))
            and on (worker) aimd_worker_backlog_requests
      - record: worker:aimd_service_rate_per_second:mean30s
        expr: |
          sum by (worker) (rate(aimd_worker_capacity_requests_total[30s]))
            and on (worker) aimd_worker_backlog_requests
      - record: worker:aimd_served_requests:rate30s
        expr: |
          sum by (worker) (rate(aimd_worker_requests_total{outcome!~"refused|expired"}[30s]))
            and on (worker) aimd_worker_backlog_requests
      - record: worker:aimd_saturated:ratio30s
        expr: |
          sum by (worker) (rate(aimd_worker_saturated_seconds_total[30s]))
            and on (worker) aimd_worker_backlog_requests

groups:
  - name: alerts
    rules:
      - alert: AimdNotAdmitting
        expr: absent(aimd_dispatcher_leader == 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No dispatcher is admitting jobs. Check the dispatcher and Redis.
      - alert: AimdNoWorkers
        expr: aimd_workers == 0 and aimd_unfinished_jobs > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Jobs are waiting, and there is no worker.
      - alert: AimdStalled
        expr: max(aimd_dispatcher_stalled_seconds) > 30
        labels: {severity: critical}
        annotations:
          summary: Jobs are waiting, and none is admitted or finished. The dispatcher's /healthz says why.
      # A batch that is taken in part is answered 202, so its refused jobs are in no count of HTTP codes.
      - alert: AimdJobsRefused
        expr: |
          cluster:aimd_jobs_refused:rate30s / cluster:aimd_jobs_offered:rate30s > 0.01
            or on () sum(rate(aimd_dispatcher_refusals_total{code="503"}[30s])) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The dispatcher is refusing jobs. Its queue is full, its overload policy sheds load, or Redis is away.
      # Expired jobs count as failed, but they tell of overload and not of a faulty handler.
      - alert: AimdJobsFailing
        expr: |
          (sum(outcome:aimd_jobs_finished:rate30s{outcome="failed"}) - (sum(cluster:aimd_jobs_expired:rate30s) or vector(0)))
            / sum(outcome:aimd_jobs_finished:rate30s) > 0.05
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of jobs fail for good, not counting those that expire.
      - alert: AimdDeadlinesMissed
        expr: |
          sum(cluster:aimd_jobs_expired:rate30s + cluster:aimd_jobs_late:rate30s)
            / sum(outcome:aimd_jobs_finished:rate30s) > 0.05
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of accepted jobs expire or finish late. Add workers, or choose an overload policy.
      - alert: AimdWorkerSaturated
        expr: worker:aimd_saturated:ratio30s > 0.5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.worker }} is held back by its max_rate or a slow handler.
      - alert: AimdGeneratorLagging
        expr: cluster:aimd_loadgen_lag_seconds:p99_30s > 0.1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The load generator sends late, so the load is not the one that was asked for.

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
      - alert: AimdJobsRefused
        expr: sum(rate(aimd_dispatcher_refusals_total{code=~"429|503"}[30s])) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The dispatcher is refusing jobs. Its queue is full, or Redis is away.
      - alert: AimdJobsFailing
        expr: |
          sum(outcome:aimd_jobs_finished:rate30s{outcome="failed"})
            / sum(outcome:aimd_jobs_finished:rate30s) > 0.05
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of jobs fail for good.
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

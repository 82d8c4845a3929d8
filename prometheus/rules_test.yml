# promtool test rules rules_test.yml. Values are exact in binary, since promtool compares exactly.
rule_files: [rules.yml, alerts.yml]
evaluation_interval: 2s
group_eval_order: [cluster, workers, alerts]

tests:
  - name: latency is weighted by requests, and a departed worker's series end at once
    interval: 2s
    input_series:
      - {series: 'aimd_cycle_latency_seconds_total{worker="a", source="measured"}', values: 0+15x40}
      - {series: 'aimd_cycle_requests_total{worker="a", source="measured"}', values: 0+60x40}
      - {series: 'aimd_cycle_latency_seconds_total{worker="a", source="formula"}', values: 0+15x40}
      - {series: 'aimd_cycle_requests_total{worker="a", source="formula"}', values: 0+60x40}
      - {series: 'aimd_worker_backlog_requests{worker="a"}', values: 1+0x40}
      - {series: 'aimd_cycle_latency_seconds_total{worker="b", source="measured"}', values: 0+45x30 stale}
      - {series: 'aimd_cycle_requests_total{worker="b", source="measured"}', values: 0+20x30 stale}
      - {series: 'aimd_cycle_latency_seconds_total{worker="b", source="formula"}', values: 0+25x30 stale}
      - {series: 'aimd_cycle_requests_total{worker="b", source="formula"}', values: 0+20x30 stale}
      - {series: 'aimd_worker_backlog_requests{worker="b"}', values: 1+0x30 stale}
    promql_expr_test:
      - expr: round(source:aimd_latency_seconds:mean30s, 1 / 1024)
        eval_time: 60s
        exp_samples:
          - {labels: '{source="measured"}', value: 0.75}
          - {labels: '{source="formula"}', value: 0.5}
      - expr: round(source:aimd_latency_error:ratio30s, 1 / 1024)
        eval_time: 60s
        exp_samples: [{labels: '{source="formula"}', value: 0.5}]
      - expr: round(worker_source:aimd_latency_seconds:mean30s{source="measured"}, 1 / 1024)
        eval_time: 60s
        exp_samples:
          - {labels: '{worker="a", source="measured"}', value: 0.25}
          - {labels: '{worker="b", source="measured"}', value: 2.25}
      - expr: count by (worker) (worker_source:aimd_latency_seconds:mean30s)
        eval_time: 62s
        exp_samples: [{labels: '{worker="a"}', value: 2}]

  - name: what the ledger leaves is weighted by requests, and there is no T* under another policy
    interval: 2s
    input_series:
      - {series: 'aimd_ledger_latency_seconds_total{worker="a", source="measured"}', values: 0+3x30}
      - {series: 'aimd_ledger_latency_seconds_total{worker="a", source="explained"}', values: 0+3x30}
      - {series: 'aimd_ledger_requests_total{worker="a", source="measured"}', values: 0+6x30}
      - {series: 'aimd_ledger_requests_total{worker="a", source="explained"}', values: 0+6x30}
      - {series: 'aimd_ledger_latency_seconds_total{worker="b", source="measured"}', values: 0+2x30}
      - {series: 'aimd_ledger_latency_seconds_total{worker="b", source="explained"}', values: 0+1x30}
      - {series: 'aimd_ledger_requests_total{worker="b", source="measured"}', values: 0+2x30}
      - {series: 'aimd_ledger_requests_total{worker="b", source="explained"}', values: 0+2x30}
      - {series: 'aimd_worker_backlog_requests{worker="b"}', values: 1+0x30}
      - {series: aimd_jobs_accepted_total, values: 0+8x30}
      - {series: aimd_clearances_total, values: 0+4x30}
      - {series: 'aimd_admission_alpha{worker="b"}', values: 10+0x30}
      - {series: 'aimd_admission_beta{worker="b"}', values: 0.5+0x30}
    promql_expr_test:
      - expr: round(cluster:aimd_unexplained_latency_seconds:mean30s, 1 / 1024)
        eval_time: 60s
        exp_samples: [{labels: "{}", value: 0.125}]
      - expr: round(worker:aimd_unexplained_latency_seconds:mean30s, 1 / 1024)
        eval_time: 60s
        exp_samples: [{labels: '{worker="b"}', value: 0.5}]
      - expr: cluster:aimd_cycle_period_seconds:predicted30s
        eval_time: 60s
        exp_samples: []

  - name: the predicted period is the equilibrium, here 100 / (5 × 3 + 5 × 7)
    interval: 2s
    input_series:
      - {series: aimd_jobs_accepted_total, values: 0+200x30}
      - {series: aimd_clearances_total, values: 0+4x30}
      - {series: aimd_cycle_seconds_total, values: 0+2x30}
      - {series: 'aimd_cycle_requests_total{worker="a", source="formula"}', values: 0+200x30}
      - {series: 'aimd_admission_alpha{worker="a"}', values: 10+0x30}
      - {series: 'aimd_admission_beta{worker="a"}', values: 0.5+0x30}
      - {series: 'aimd_admission_alpha{worker="b"}', values: 10+0x30}
      - {series: 'aimd_admission_beta{worker="b"}', values: 0.75+0x30}
    promql_expr_test:
      - expr: round(cluster:aimd_cycle_period_seconds:predicted30s, 1 / 1024)
        eval_time: 60s
        exp_samples: [{labels: "{}", value: 2}]
      - expr: round(cluster:aimd_cycle_period_seconds:mean30s, 1 / 1024)
        eval_time: 60s
        exp_samples: [{labels: "{}", value: 0.5}]

  - name: with no cycles there is no period and no latency, rather than NaN
    interval: 2s
    input_series:
      - {series: aimd_jobs_accepted_total, values: 0+200x30}
      - {series: aimd_clearances_total, values: 0+0x30}
      - {series: aimd_cycle_seconds_total, values: 0+0x30}
      - {series: 'aimd_admission_alpha{worker="a"}', values: 10+0x30}
      - {series: 'aimd_admission_beta{worker="a"}', values: 0.5+0x30}
      - {series: 'aimd_cycle_latency_seconds_total{worker="a", source="formula"}', values: 0+0x30}
      - {series: 'aimd_cycle_requests_total{worker="a", source="formula"}', values: 0+0x30}
    promql_expr_test:
      - expr: '{__name__=~"cluster:aimd_cycle_period.*|source:.*"}'
        eval_time: 60s
        exp_samples: []

  - name: a sound cluster with a standby raises no alert
    interval: 2s
    input_series:
      - {series: 'aimd_dispatcher_leader{instance="a"}', values: 1+0x100}
      - {series: 'aimd_dispatcher_leader{instance="b"}', values: 0+0x100}
      - {series: aimd_workers, values: 4+0x100}
      - {series: aimd_unfinished_jobs, values: 20+0x100}
      - {series: 'aimd_dispatcher_refusals_total{code="404"}', values: 0+5x100}
      - {series: aimd_jobs_accepted_total, values: 0+202x100}
      - {series: aimd_jobs_refused_total, values: 0+1x100}
      - {series: aimd_jobs_expired_total, values: 0+1x100}
      - {series: aimd_jobs_late_total, values: 0+1x100}
      - {series: 'aimd_jobs_finished_total{outcome="done"}', values: 0+200x100}
      - {series: 'aimd_jobs_finished_total{outcome="failed"}', values: 0+2x100}
      - {series: 'aimd_worker_saturated_seconds_total{worker="a"}', values: 0+0.5x100}
      - {series: 'aimd_worker_backlog_requests{worker="a"}', values: 1+0x100}
      - {series: 'aimd_loadgen_lag_seconds_bucket{le="0.01"}', values: 0+200x100}
      - {series: 'aimd_loadgen_lag_seconds_bucket{le="+Inf"}', values: 0+200x100}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 180s, exp_samples: []}

  - name: each alert fires on its fault, and not at once
    interval: 2s
    input_series:
      - {series: aimd_dispatcher_leader, values: 0+0x100}
      - {series: aimd_workers, values: 0+0x100}
      - {series: aimd_unfinished_jobs, values: 20+0x100}
      - {series: 'aimd_dispatcher_refusals_total{code="503"}', values: 0+5x100}
      - {series: 'aimd_jobs_finished_total{outcome="done"}', values: 0+180x100}
      - {series: 'aimd_jobs_finished_total{outcome="failed"}', values: 0+20x100}
      - {series: 'aimd_worker_saturated_seconds_total{worker="a"}', values: 0+2x100}
      - {series: 'aimd_worker_backlog_requests{worker="a"}', values: 1+0x100}
      - {series: 'aimd_loadgen_lag_seconds_bucket{le="0.1"}', values: 0+100x100}
      - {series: 'aimd_loadgen_lag_seconds_bucket{le="0.5"}', values: 0+200x100}
      - {series: 'aimd_loadgen_lag_seconds_bucket{le="+Inf"}', values: 0+200x100}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 20s, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 180s
        exp_samples:
          - {labels: '{alertname="AimdNotAdmitting"}', value: 1}
          - {labels: '{alertname="AimdNoWorkers"}', value: 1}
          - {labels: '{alertname="AimdJobsRefused"}', value: 1}
          - {labels: '{alertname="AimdJobsFailing"}', value: 1}
          - {labels: '{alertname="AimdWorkerSaturated"}', value: 1}
          - {labels: '{alertname="AimdGeneratorLagging"}', value: 1}

  - name: overload is told from failure, though no request is answered 429
    interval: 2s
    input_series:
      - {series: aimd_dispatcher_leader, values: 1+0x100}
      - {series: aimd_jobs_accepted_total, values: 0+200x100}
      - {series: aimd_jobs_refused_total, values: 0+56x100}
      - {series: aimd_jobs_expired_total, values: 0+100x100}
      - {series: aimd_jobs_late_total, values: 0+0x100}
      - {series: 'aimd_jobs_finished_total{outcome="done"}', values: 0+100x100}
      - {series: 'aimd_jobs_finished_total{outcome="failed"}', values: 0+100x100}
      - {series: 'aimd_worker_requests_total{worker="a", outcome="done"}', values: 0+100x100}
      - {series: 'aimd_worker_requests_total{worker="a", outcome="expired"}', values: 0+100x100}
      - {series: 'aimd_worker_backlog_requests{worker="a"}', values: 1+0x100}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 180s
        exp_samples:
          - {labels: '{alertname="AimdJobsRefused"}', value: 1}
          - {labels: '{alertname="AimdDeadlinesMissed"}', value: 1}
      - expr: round(worker:aimd_served_requests:rate30s)
        eval_time: 60s
        exp_samples: [{labels: '{worker="a"}', value: 50}]

  - name: a stall raises its alert though a leader and workers are there, and only while it lasts
    interval: 2s
    input_series:
      - {series: aimd_dispatcher_leader, values: 1+0x100}
      - {series: aimd_workers, values: 4+0x100}
      - {series: aimd_unfinished_jobs, values: 500+0x100}
      # A pause of 20 s, as in a failover, and then a stall of a minute.
      - {series: 'aimd_dispatcher_stalled_seconds{instance="a"}', values: 0+2x10 0+0x18 0+2x30 0+0x39}
      - {series: 'aimd_dispatcher_stalled_seconds{instance="b"}', values: 0+2x10 0+0x18 0+2x30 0+0x39}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 20s, exp_samples: []}
      - expr: ALERTS
        eval_time: 110s
        exp_samples:
          - {labels: 'ALERTS{alertname="AimdStalled", alertstate="firing", severity="critical"}', value: 1}
      - {expr: ALERTS, eval_time: 140s, exp_samples: []}

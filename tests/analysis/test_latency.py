from dataclasses import replace
from math import isnan

import numpy as np
import pytest

from aimd_lab.analysis import analyse
from aimd_lab.analysis.statistics import Cells, batch_of_cycle
from aimd_shared.model.fluid import fcfs_term
from tests.analysis.sample_runs import equal_workers, paper_run, simulated, with_requests


def rows_in_window(run, phase):
    start = run.cycles.start
    return run.cycles.select((start > phase.window_start_s - 1e-6) & (start < phase.window_end_s - 1e-6))


def tuned(alphas, betas):
    return [{"alpha": float(a), "beta": float(b)} for a, b in zip(alphas, betas, strict=True)]


def test_measured_figures_are_those_of_the_requests_own_timestamps():
    run = paper_run()
    phase, requests = analyse(run).steady, run.requests
    inside = (requests.admitted > phase.window_start_s) & (requests.admitted <= phase.window_end_s)
    for worker in phase.workers:
        own, found = requests.select(inside & (requests.worker == worker.name)), worker.latency
        latency = (own.started + own.finished) / 2 - own.arrived
        assert found.requests == len(own)
        assert found.measured_s == pytest.approx(latency.mean())
        assert found.waiting_s == pytest.approx((own.started - own.arrived).mean())
        assert found.sojourn_s == pytest.approx((own.finished - own.arrived).mean())
        assert [found.p50_s, found.p95_s, found.p99_s] == pytest.approx(np.percentile(latency, [50, 95, 99]))


def test_the_formula_and_its_fcfs_form_are_weighted_by_requests():
    run = simulated(duration=30, workers=tuned([2, 3, 4], [0.2, 0.5, 0.7]), warmup=0)
    phase = analyse(run).steady
    rows = rows_in_window(run, phase)
    for worker in phase.workers:
        own = rows.select(rows.worker == worker.name)
        terms = [
            fcfs_term(period, worker.alpha, u_av, 9, rows.u_av[rows.k == k].sum())
            for k, period, u_av in zip(own.k, own.period, own.u_av, strict=True)
        ]
        weights = own.u_av * own.period
        assert worker.latency.formula_s == pytest.approx(np.average(own.queueing_time, weights=weights))
        assert worker.latency.fcfs_s == pytest.approx(np.average(own.queueing_time + terms, weights=weights))


def test_later_timestamps_move_the_measurement_and_no_prediction():
    run = paper_run()
    slow = with_requests(run, started=run.requests.started + 0.05, finished=run.requests.finished + 0.05)
    before, after = analyse(run), analyse(slow)
    for was, now in zip(before.steady.workers, after.steady.workers, strict=True):
        assert now.latency.measured_s == pytest.approx(was.latency.measured_s + 0.05)
        for form in ("formula_s", "fcfs_s", "whole_request_s"):
            assert getattr(now.latency, form) == getattr(was.latency, form)
    assert (before.verdict.kind, after.verdict.kind) == ("agrees", "differs")


def test_the_example_settles_at_its_equilibrium():
    phase = analyse(paper_run()).steady
    assert phase.predicted_period_s == pytest.approx(4 / 3, rel=1e-3)
    assert abs(phase.period_error) < 0.01
    assert [w.predicted_u for w in phase.workers] == pytest.approx([40 / 3, 80 / 3, 40, 160 / 3], rel=1e-3)
    assert all(abs(worker.u_error) < 0.01 for worker in phase.workers)
    assert [w.requests_per_cycle for w in phase.workers] == pytest.approx([13.3, 26.7, 40, 53.3], rel=0.02)
    assert not phase.caveats


def test_the_whole_request_form_is_within_three_percent_where_the_papers_is_not():
    phase = analyse(paper_run()).steady
    assert phase.worst_error("formula") > 0.05
    assert abs(phase.worst_error("whole_request")) < 0.03


@pytest.mark.parametrize("seed", range(6))
def test_the_whole_request_form_improves_on_random_tunings(seed):
    random = np.random.default_rng(seed)
    count = random.integers(2, 6)
    workers = tuned(random.uniform(4, 16, count), random.uniform(0.3, 0.7, count))
    phase = analyse(simulated(duration=120, workers=workers, load={"rate": random.uniform(90, 150)})).steady
    assert abs(phase.worst_error("whole_request")) < min(0.05, abs(phase.worst_error("fcfs")))


def test_with_unequal_betas_only_the_fcfs_form_holds_per_worker():
    workers = tuned([20, 40, 60, 80], [0.2, 0.4, 0.6, 0.8])
    phase = analyse(simulated(workers=workers, load={"rate": 800})).steady
    assert abs(phase.worst_error("formula")) > 0.3
    assert abs(phase.worst_error("fcfs")) < 0.05
    assert phase.latency.fcfs_s == pytest.approx(phase.latency.formula_s)


def test_the_window_is_whole_cycles_after_the_warmup_and_before_the_drain():
    run = simulated(duration=40, warmup=20)
    phase = analyse(run).steady
    assert phase.window_start_s == run.cycles.start[run.cycles.start >= 20].min()
    assert 40 - 1.4 < phase.window_end_s <= 40
    assert phase.window_end_s == pytest.approx(phase.window_start_s + phase.cycles * phase.period_s)


def test_a_ten_second_run_gives_figures_but_no_judgement():
    analysis = analyse(simulated(duration=10))
    assert analysis.steady.cycles == 3
    assert abs(analysis.steady.latency.formula_error) < 0.12
    assert isnan(analysis.steady.latency.interval_s)
    assert analysis.verdict.kind == "inconclusive" and "Cannot tell" in analysis.verdict.headline


def test_cycles_with_a_missing_row_are_left_out_on_both_sides():
    run = paper_run()
    lost = ((run.cycles.k >= 20) & (run.cycles.k < 26)) | ((run.cycles.k == 30) & (run.cycles.worker == "2"))
    whole, gappy = analyse(run), analyse(replace(run, cycles=run.cycles.select(~lost)))
    assert len(gappy.phases) == 1
    assert gappy.steady.cycles == whole.steady.cycles - 7
    assert gappy.steady.latency.requests == pytest.approx(gappy.steady.cycles * 133.8, rel=0.01)
    assert abs(gappy.steady.latency.whole_request_error) < 0.02


def test_intervals_cover_the_mean_of_correlated_values_where_a_naive_one_does_not():
    random, trials, cycles, each = np.random.default_rng(1), 1000, 200, 5
    level = random.normal(size=(trials, cycles))
    for k in range(1, cycles):
        level[:, k] += 0.5 * level[:, k - 1]
    values = np.repeat(level, each, axis=1) + random.normal(size=(trials, cycles * each))
    batch = np.tile(np.repeat(batch_of_cycle(cycles), each), trials)
    half = Cells(np.repeat(np.arange(trials), cycles * each), batch, trials).intervals(values.ravel())
    miss = np.abs(values.mean(axis=1))
    assert 0.92 < np.mean(miss < half) < 0.97
    assert np.mean(miss < 1.96 * values.std(axis=1) / np.sqrt(cycles * each)) < 0.6


def test_capacity_and_rate_changes_of_a_fixed_rate():
    workers = equal_workers(2, max_rate=100)
    service = analyse(simulated(admission="round-robin", allocation="static", workers=workers)).service
    assert service.capacity == pytest.approx(2, rel=0.01)
    assert service.rate_changes_per_worker_s == pytest.approx(1 / 60, rel=0.01)
    assert service.p99_s == pytest.approx(0.01)


def test_end_to_end_latency_counts_from_the_scheduled_time():
    run = paper_run()
    late = with_requests(run, scheduled=run.requests.scheduled - 0.25)
    assert analyse(late).service.p50_s == pytest.approx(analyse(run).service.p50_s + 0.25)


def test_cpu_mode_sets_the_delivered_rate_beside_the_commanded_one():
    run = replace(paper_run(), serving="cpu", actuation_delays_s=[0.01, 0.02, 0.03])
    cpu = analyse(replace(run, cycles=replace(run.cycles, gamma=run.cycles.gamma * 1.25))).cpu
    assert [worker.error for worker in cpu.workers] == pytest.approx([-0.2] * 4, abs=1e-3)
    assert (cpu.actuations, cpu.delay_p50_s) == (3, 0.02)
    assert analyse(paper_run()).cpu is None


def test_a_pause_between_two_requests_is_no_gain_in_the_delivered_rate():
    run = replace(paper_run(), serving="cpu")
    paused = with_requests(run, started=(run.requests.started + run.requests.finished) / 2)
    assert [worker.error for worker in analyse(paused).cpu.workers] == pytest.approx([0] * 4, abs=2e-3)


def test_throughput_counts_the_requests_that_were_queued_before_the_records_began():
    run = replace(paper_run(), serving="cpu")
    recent = replace(run, requests=run.requests.select(run.requests.arrived > run.duration_s / 2))
    assert sum(worker.throughput for worker in analyse(recent).cpu.workers) == pytest.approx(100, rel=0.05)


def test_a_verdict_of_departure_names_the_workers_that_depart():
    run = paper_run()
    late = 0.05 * (run.requests.worker == "2")
    slow = with_requests(run, started=run.requests.started + late, finished=run.requests.finished + late)
    verdict = analyse(slow).verdict
    assert verdict.kind == "differs"
    assert "departs from the model at worker 2:" in verdict.headline


def test_the_length_of_an_idle_spell_changes_no_prediction():
    def latency(off):
        load = {"kind": "bursts", "rate": 100, "on": 10, "off": off}
        run = simulated(duration=2 * (10 + off) + 10, warmup=1, load=load, workers=equal_workers(4))
        assert (run.cycles.u_av == 0).any()
        return analyse(run).steady.latency

    short, long = latency(30), latency(600)
    assert short.fcfs_s == pytest.approx(short.formula_s)
    for form in ("formula_s", "fcfs_s", "whole_request_s"):
        assert getattr(long, form) == pytest.approx(getattr(short, form), rel=0.01)


def test_a_trickle_of_requests_gets_no_negative_prediction():
    phase = analyse(simulated(load={"rate": 0.5}, workers=equal_workers(4))).steady
    assert phase.latency.measured_s > 0 and phase.caveats
    assert all(isnan(worker.latency.whole_request_s) for worker in phase.workers)

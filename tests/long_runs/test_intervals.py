"""Figures for each interval, against the same run's rows."""

import tracemalloc
from dataclasses import asdict, replace

import numpy as np
import pytest

from aimd_lab.analysis import analyse
from aimd_lab.drivers import simulated
from aimd_lab.drivers.simulated import run_long, run_simulated
from aimd_lab.drivers.simulated.compiled import with_intervals, with_records
from aimd_lab.experiments.running.tasks import summarise
from aimd_lab.runs.histograms import BINS, Histograms, bins_of
from aimd_lab.runs.long_run import BacklogTooLong
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.scenario import parse_scenario
from tests.long_runs.random_services import random_scenario

TARGET_S = 0.7
SERVICE = {"slots": 4, "time": {"kind": "exponential", "mean": 0.08}}


def both_ways(scenario):
    """The event loop's run, and one with intervals on the same arrivals and draws."""
    plan = make_plan(scenario)
    kept = with_intervals.simulate_with_intervals(
        plan.scenario,
        with_records.scheduled_blocks(plan),
        with_records.balancers_own_draws(plan.scenario),
        give_up_at=scenario.duration + 60,
        interval_s=1.0,
        target_s=TARGET_S,
        every_histogram=False,
        on_intervals=None,
        on_progress=lambda _: None,
    )
    return run_simulated(plan, compiled=False, probes=False, drain_s=60), replace(
        kept, warnings=list(plan.warnings)
    )


@pytest.mark.parametrize("seed", range(30))
def test_intervals_give_the_results_that_rows_give(seed):
    rows, kept = both_ways(random_scenario(seed))
    exact, found = analyse(rows), analyse(kept)
    assert (found.outcomes, found.scaling) == (exact.outcomes, exact.scaling)
    assert (found.overload is None) == (exact.overload is None)
    if exact.overload:
        assert asdict(found.overload) == pytest.approx(asdict(exact.overload), nan_ok=True)
    assert asdict(found.utilization) == pytest.approx(asdict(exact.utilization))
    figures, wanted = (summarise(run, TARGET_S).figures for run in (kept, rows))
    assert figures.keys() == wanted.keys()
    # Rows count the work of every start, and intervals that of every finish.
    for name in wanted.keys() - {"capacity", "rate_changes_per_worker_s"}:
        within = 0.01 if name in ("p50_s", "p95_s", "p99_s") else 1e-9
        assert figures[name] == pytest.approx(wanted[name], rel=within, nan_ok=True), name

    done = rows.requests.select(rows.requests.outcome == "done")
    for row, start in enumerate(kept.intervals.start):
        own = done.select((done.arrived >= start) & (done.arrived < start + 1))
        assert kept.intervals.done[row] == len(own)
        if len(own):
            got = [getattr(kept.intervals, name)[row] for name in ("p50_s", "p95_s", "p99_s", "max_s")]
            assert got == pytest.approx(
                np.percentile(own.finished - own.arrived, (50, 95, 99, 100)), rel=0.01
            )


def test_any_percentile_of_a_histogram_is_within_one_percent():
    random = np.random.default_rng(1)
    levels = [0, 1, 50, 90, 99, 99.9, 100]
    samples = [
        np.exp(random.normal(random.uniform(-6, 6), random.uniform(0, 1.5), n))
        for n in (1, 2, 7, 100, 9999) * 20
    ]
    counts = np.array([np.bincount(bins_of(sample), minlength=BINS) for sample in [*samples, np.empty(0)]])
    found = Histograms(counts).trimmed().percentiles(levels)
    assert np.abs(found[:-1] / [np.percentile(sample, levels) for sample in samples] - 1).max() < 0.008
    assert np.isnan(found[-1]).all()


def test_a_long_run_of_one_server_gives_the_textbooks_times():
    service = {"time": {"kind": "exponential", "mean": 0.01}}
    load = {"kind": "poisson", "rate": 150}
    scenario = parse_scenario(
        {"duration": 20_000, "load": load, "service": service, "workers": [{"count": 3}]}
    )
    found = analyse(run_long(make_plan(scenario))).service
    # Each replica is M/M/1, whose response times are exponential with mean 1 / (100 - 50).
    assert [found.mean_s, found.p50_s, found.p99_s] == pytest.approx(np.log([np.e, 2, 100]) / 50, rel=0.02)


def test_memory_does_not_grow_with_the_requests():
    def peak(rate):
        workers = [{"count": rate // 25}]
        scenario = {
            "duration": 3000,
            "load": {"kind": "poisson", "rate": rate},
            "service": SERVICE,
            "workers": workers,
        }
        plan = make_plan(parse_scenario(scenario))
        tracemalloc.start()
        run_long(plan)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(50)
    assert peak(1000) < 1.5 * peak(100) < 15e6


def test_a_backlog_without_end_stops_the_run_and_says_what_to_do(monkeypatch):
    monkeypatch.setattr(with_intervals, "MOST_HELD", 50_000)
    settings = {"duration": 3000, "load": {"rate": 200}, "service": SERVICE}
    with pytest.raises(BacklogTooLong, match=r"cannot keep up.*\[client\] timeout"):
        run_long(make_plan(parse_scenario(settings)))
    expiring = run_long(make_plan(parse_scenario(settings | {"client": {"timeout": 5}})))
    assert expiring.intervals.expired.sum() == pytest.approx(150 * 3000, rel=0.01)


def test_a_window_begins_at_its_own_date_with_the_replicas_given():
    cron = [{"start": "0 8 * * *", "end": "0 9 * * *", "replicas": 6}]
    scaling = {"policy": "keda", "min": 1, "options": {"cron": cron}}
    scenario = parse_scenario(
        {"duration": 86_400, "load": {"rate": 1}, "service": SERVICE, "scaling": scaling}
    )
    closed = []
    run = run_long(
        make_plan(scenario), window=(7.5 * 3600, 8.5 * 3600), replicas=2, on_intervals=closed.append
    )
    assert run.replicas.wanted[0] == 2
    assert run.replicas.time[run.replicas.wanted == 6][0] == pytest.approx(1800, abs=45)
    assert sum(part.requests.sum() for part in closed) == run.intervals.requests.sum() == 3600
    assert run.target_s == simulated.DEFAULT_TARGET_S

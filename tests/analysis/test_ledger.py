"""The ledger is exact on ideal parts, and a fault shows in what it leaves, never in what it predicts."""

from dataclasses import replace
from math import inf, isnan, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from restamping import FAULTS, with_fault

from aimd_lab.analysis import analyse
from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.replayed import replay
from aimd_lab.runs.run import Probes, Rates
from aimd_shared.control.admission.aimd import AimdAdmission
from aimd_shared.control.registry import ADMISSION_POLICIES, ALLOCATION_POLICIES
from aimd_shared.model.batch_replay import BatchQueueReplay
from aimd_shared.model.overhead import Overhead
from aimd_shared.model.worker_replay import InboxReplay
from aimd_shared.records import CycleRecord, ProbeRecord
from tests.analysis.sample_runs import equal_workers, measured_window, paper_run, simulated, with_requests

LOADS = [
    {"rate": 60},
    {"kind": "poisson", "rate": 60},
    {"kind": "bursts", "rate": 90, "on": 2, "off": 4},
    {"kind": "steps", "steps": [[0, 20], [9, 80]], "spacing": "random"},
]


def predictions(run):
    return [worker.ledger.terms_s for worker in analyse(run).steady.workers]


def as_an_older_folder(run):
    unknown = np.full(len(run.cycles), np.nan)
    cycles = replace(run.cycles, start_rate=unknown, limit=unknown)
    return replace(run, cycles=cycles, rates=Rates.from_rows(), probes=Probes.from_rows())


def later(run, seconds):
    return with_requests(
        run, started=run.requests.started + seconds, finished=run.requests.finished + seconds
    )


@settings(max_examples=30)
@given(
    admission=st.sampled_from(list(ADMISSION_POLICIES)),
    allocation=st.sampled_from(list(ALLOCATION_POLICIES)),
    count=st.sampled_from([1, 3, 8, 24]),
    load=st.sampled_from(LOADS),
    sizes=st.sampled_from(["equal", "exponential"]),
    delay=st.sampled_from([0.0, 0.15]),
    limited=st.booleans(),
)
def test_a_simulation_leaves_nothing_unexplained(admission, allocation, count, load, sizes, delay, limited):
    limit = {"max_rate": 75 / count} if limited or allocation == "static" else {}
    policies = {"admission": admission, "allocation": allocation, "actuation_delay": delay}
    run = simulated(
        duration=18, load=load, sizes={"kind": sizes}, workers=equal_workers(count, **limit), **policies
    )
    for phase in analyse(run).phases:
        for own in (phase, *phase.workers):
            if own.latency.requests:
                assert own.ledger.predicted_s == pytest.approx(own.latency.measured_s, rel=0.005)


def test_the_terms_start_from_the_formula_and_add_up():
    betas = [{"alpha": 10, "beta": beta} for beta in (0.2, 0.4, 0.6, 0.8)]
    analysis = analyse(simulated(workers=betas))
    for own in (analysis.steady, *analysis.steady.workers):
        terms = own.ledger.terms_s
        assert list(terms) == ["formula", "fcfs_batch_queue", "whole_requests"]
        assert terms["formula"] == own.latency.formula_s
        assert terms["formula"] + terms["fcfs_batch_queue"] == pytest.approx(own.latency.fcfs_s)
        assert sum(terms.values()) + own.ledger.unexplained_s == pytest.approx(own.latency.measured_s)
    assert abs(analysis.steady.worst_error()) > 0.3 and analysis.verdict.explained


def test_outside_the_formulas_assumptions_it_starts_from_the_replay_and_still_shows_the_formula():
    analysis = analyse(simulated(load={"kind": "poisson", "rate": 100}))
    assert list(analysis.steady.ledger.terms_s) == ["batch_queue", "worker_queue", "service"]
    assert analysis.verdict.headline.startswith("Response time is ")
    assert "of the paper's formula" in analysis.verdict.detail
    assert (analysis.verdict.kind, analysis.verdict.explained) == ("not-applicable", True)


@pytest.mark.parametrize("count", [4, 8, 16])
def test_the_formulas_own_noise_is_no_departure(count):
    verdict = analyse(simulated(workers=[{"alpha": 12.5, "beta": 0.5, "count": count}])).verdict
    assert verdict.explained and verdict.kind != "differs" and "departs" not in verdict.headline


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_worker_is_named_and_its_prediction_stays(fault):
    faulty = with_fault(paper_run(), "3", fault)
    verdict = analyse(faulty).verdict
    assert (verdict.explained, verdict.unexplained_workers) == (False, ("3",))
    assert "worker 3" in verdict.headline + verdict.detail
    assert predictions(faulty) == predictions(paper_run())


def test_the_batch_queue_is_replayed_without_the_times_of_admission():
    run = paper_run()
    scrambled = with_requests(run, admitted=np.random.default_rng(1).permutation(run.requests.admitted))
    np.testing.assert_array_equal(
        replay(index_run(scrambled)).batch_queue, replay(index_run(run)).batch_queue
    )


@pytest.mark.parametrize("load", [{"rate": 100}, {"rate": 37}, {"kind": "poisson", "rate": 100}])
def test_a_request_that_a_clearance_overtakes_waits_for_the_next_cycle(load):
    ideal, trip_s = simulated(load=load), 0.002
    heard = ideal.requests.arrived
    way_s = trip_s / 2 * np.random.default_rng(1).uniform(0.1, 1.9, len(heard))
    arrived = np.maximum.accumulate(heard - way_s)
    clearances = np.unique(ideal.cycles.start)
    assert (clearances.searchsorted(arrived) < clearances.searchsorted(heard))[1:].any()

    dispatcher = ProbeRecord(0, 60, "", 0, 0, trips=1, transit=trip_s)
    live = replace(with_requests(ideal, arrived=arrived), probes=Probes.from_rows([dispatcher]))
    admitted = arrived + trip_s / 2 + replay(index_run(live)).batch_queue
    errors_s = (admitted - ideal.requests.admitted)[index_run(ideal).offered]
    assert errors_s.mean() == pytest.approx(0, abs=trip_s / 20)


def test_a_dispatcher_that_admits_in_steps_has_heard_of_the_batch_before_its_clearance():
    def wait_s(step):
        queue = BatchQueueReplay(AimdAdmission.traits)
        queue.dispatcher = Overhead(transit_s=0.002, step=step)
        for k in (0, 1):
            row = dict.fromkeys(CycleRecord._fields, 0.0) | {"k": k, "start": 1.0 * k, "period": 1.0}
            queue.add_cycle(CycleRecord(**row | {"u": 2.0, "start_rate": 0.5, "alpha": 0.5, "limit": inf}))
        return queue.wait(0.9995)

    # It is heard 0.5 ms into the next cycle, which takes √3 − 1 seconds to earn the missing half credit.
    assert (wait_s(step=1), wait_s(step=4)) == pytest.approx((sqrt(3) - 1 - 0.0005, 0), abs=1e-6)


def test_a_dispatcher_that_admits_late_is_unexplained():
    run = paper_run()
    late = with_requests(later(run, 0.02), admitted=run.requests.admitted + 0.02)
    assert analyse(late).steady.ledger.unexplained_s == pytest.approx(0.02, abs=0.003)


def test_overhead_comes_from_the_probes_and_not_from_the_requests():
    dispatcher = ProbeRecord(0, 60, "", 0, 0, timers=10, lateness=0.04, trips=10, transit=0.06)
    probed = replace(paper_run(), mode="live", probes=Probes.from_rows([dispatcher]))
    for run in (probed, later(probed, 0.01)):
        terms = analyse(run).steady.ledger.terms_s
        assert (terms["late_timers"], terms["redis"]) == pytest.approx((0.004, 0.006))
    assert analyse(probed).verdict.explained is False
    assert analyse(later(probed, 0.01)).verdict.explained


def test_one_stall_is_noise_and_a_short_run_cannot_tell():
    run = paper_run()
    held = np.clip(np.minimum(run.requests.admitted - 28, 34 - run.requests.admitted), 0, None)
    stalled = later(run, 0.03 * held)
    verdict = analyse(stalled).verdict
    assert verdict.explained is None and "noise" in verdict.detail
    assert analyse(simulated(duration=6)).verdict.explained is None


def test_an_older_folder_has_the_terms_that_its_records_allow():
    older = as_an_older_folder(paper_run())
    phase = analyse(older).steady
    assert phase.ledger.unexplained_s == pytest.approx(0, abs=1e-5) and isnan(phase.littles_law.error)
    live = replace(older, mode="live")
    assert analyse(later(live, 0.007)).verdict.explained is None
    assert analyse(later(live, 0.03)).verdict.explained is False


def test_an_older_folder_whose_rate_moved_inside_cycles_is_not_blamed_for_it():
    verdict = analyse(as_an_older_folder(simulated(actuation_delay=0.4))).verdict
    assert verdict.explained is None and "older folder" in verdict.detail


@pytest.mark.parametrize("policies", [{}, {"admission": "adaptive", "allocation": "adaptive"}])
def test_a_window_in_the_middle_of_a_run_is_explained(policies):
    run = measured_window(simulated(load={"kind": "poisson", "rate": 100}, **policies), 10.3, 50)
    assert abs(analyse(run).steady.ledger.error) < 0.005


def test_littles_law_holds_and_fails_when_records_are_missing():
    run = paper_run()
    assert abs(analyse(run).steady.littles_law.error) < 0.005
    thinned = replace(run, requests=run.requests.select(np.arange(len(run.requests)) % 10 > 0))
    assert analyse(thinned).steady.littles_law.error == pytest.approx(1 / 0.9 - 1, abs=0.02)


def test_a_sample_sees_the_rate_that_a_worker_has_since_chosen_by_itself():
    run = simulated(duration=20, admission="round-robin", workers=equal_workers(64))
    assert abs(analyse(run).steady.littles_law.error) < 0.02


def test_a_live_runs_shutdown_is_not_counted_as_capacity():
    run = paper_run()
    last = run.cycles.start == run.cycles.start.max()
    stopping = replace(run, mode="live", cycles=replace(run.cycles, period=run.cycles.period + 5 * last))
    assert analyse(stopping).service.capacity == pytest.approx(analyse(run).service.capacity, rel=0.01)


def test_a_slow_link_brings_bunches_whose_mean_delay_is_the_probes():
    inbox, link = InboxReplay(), Overhead(transit_s=0.04, round_trip_s=0.04)
    admitted = np.arange(4000) / 101.3
    heard = np.array([inbox.hear(at, link) for at in admitted.tolist()])
    assert np.mean(heard - admitted) == pytest.approx(0.04, abs=1e-3)
    assert np.mean(np.diff(heard) < 1e-3) == pytest.approx(0.75, abs=0.01)

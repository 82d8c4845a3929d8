from dataclasses import replace
from math import isnan

import numpy as np
import pytest

from aimd_lab.analysis import analyse
from aimd_shared.records import GeneratorReport
from tests.analysis.sample_runs import equal_workers, measured_window, paper_run, simulated, with_requests


def faults(run):
    return [check.detail for check in analyse(run).checks if not check.passed]


def with_outcomes(run, **rows):
    outcome, finished = run.requests.outcome.copy(), run.requests.finished.copy()
    for name, chosen in rows.items():
        outcome[chosen], finished[chosen] = name, np.nan
    return with_requests(run, outcome=outcome, finished=finished)


def generator(accepted=6000, achieved=100.0):
    return GeneratorReport(6000, accepted, 0, 100.0, achieved, 0.001, 0.002, 0.003)


def test_a_sound_run_passes_with_no_warning():
    analysis = analyse(replace(paper_run(), generator=generator()))
    assert [check.passed for check in analysis.checks] == [True, True, True]
    assert analysis.warnings == ()


def test_a_request_recorded_twice_fails_the_run():
    run = paper_run()
    twice = replace(run, requests=run.requests.select(np.append(np.arange(len(run.requests)), 500)))
    assert "1 recorded more than once" in faults(twice)[0]
    assert analyse(twice).verdict.kind == "faulty"


def test_a_request_that_the_generator_saw_accepted_must_be_recorded():
    assert "2 accepted but never recorded" in faults(replace(paper_run(), generator=generator(6002)))[0]


def test_an_unfinished_request_is_a_fault_unless_the_run_was_cut_short():
    run = with_outcomes(paper_run(), unfinished=[900])
    assert "1 never finished" in faults(run)[0]
    assert faults(replace(run, interrupted=True)) == []


def test_overtaking_is_found_and_its_worker_named():
    run = paper_run()
    started, pair = run.requests.started.copy(), np.flatnonzero(run.requests.worker == "3")[[200, 201]]
    started[pair] = started[pair[::-1]]
    assert "1 request started ahead of one admitted earlier, on worker 3" in faults(
        with_requests(run, started=started)
    )


def test_requests_admitted_in_one_batch_may_tie_in_any_order_of_rows():
    run = with_requests(paper_run(), admitted=np.floor(paper_run().requests.admitted * 5) / 5)
    shuffled = run.requests.select(np.random.default_rng(1).permutation(len(run.requests)))
    assert analyse(replace(run, requests=shuffled)).checks[1].passed


def test_a_finish_before_the_start_is_found():
    finished = paper_run().requests.finished.copy()
    finished[700] -= 1
    assert faults(with_requests(paper_run(), finished=finished)) == ["missing or out of order for 1 request"]


def test_warnings_say_what_makes_the_figures_doubtful():
    run = with_outcomes(paper_run(), failed=[3000, 3001], rejected=[3002])
    run = replace(run, interrupted=True, generator=generator(achieved=80.0), warnings=["Records expired."])
    analysis = analyse(run)
    expected = ["interrupted", "missed its rate: 80.0 of 100", "Records expired.", "2 failed, 1 rejected"]
    assert all(part in warning for part, warning in zip(expected, analysis.warnings, strict=True))
    assert analysis.steady.latency.requests == analyse(paper_run()).steady.latency.requests - 3


def test_a_saturated_worker_is_named_and_the_corrections_are_withheld():
    analysis = analyse(simulated(workers=equal_workers(3) + equal_workers(1, max_rate=15)))
    assert "held back worker 4 for" in analysis.warnings[0]
    assert "worker 4 reached one" in analysis.verdict.detail
    assert isnan(analysis.steady.latency.fcfs_s)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"workers": equal_workers(32)}, "Too few requests"),
        ({"load": {"kind": "poisson", "rate": 100}}, "Arrivals are random"),
        ({"load": {"kind": "sine", "rate": 100, "amplitude": 50, "period": 10}}, "(sine) is not constant"),
        ({"sizes": {"kind": "exponential"}}, "differ in size"),
        ({"actuation_delay": 0.3}, "took 300 ms to act"),
        ({"admission_options": {"guard": 2}}, "The guard keeps every cycle going"),
        ({"admission": "round-robin", "allocation": "kpa"}, "round-robin admission with kpa allocation"),
    ],
)
def test_the_verdict_says_why_the_model_does_not_apply(changes, reason):
    verdict = analyse(simulated(duration=30, **changes)).verdict
    assert verdict.kind == "not-applicable"
    assert reason in verdict.detail


def test_random_arrivals_are_noticed_without_a_scenario():
    run = measured_window(simulated(load={"kind": "poisson", "rate": 100}), 5, 55)
    assert "Arrivals were uneven" in analyse(run).verdict.detail


def test_a_window_that_opens_on_a_backlog_is_not_judged_until_the_backlog_has_gone():
    run = simulated(duration=120, workers=equal_workers(4, w0=7500))
    early = analyse(measured_window(run, 1, 41))
    assert early.verdict.kind == "not-applicable"
    assert "opens on a backlog" in early.steady.caveats[0]
    assert analyse(measured_window(run, 1, 115)).verdict.kind == "agrees"


def test_an_overloaded_machine_is_not_taken_for_a_departure_from_the_model():
    run = paper_run()
    bunched = with_requests(run, scheduled=run.requests.scheduled - run.requests.scheduled % 0.2)
    assert "in bunches" in analyse(bunched).verdict.detail
    assert analyse(with_requests(run, scheduled=run.requests.scheduled - 0.2)).verdict.kind == "agrees"

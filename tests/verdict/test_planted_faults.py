"""Each fault is planted in the running code of a simulation. The verdict must catch it, and name it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from planted_faults import LAW_FAULTS, formula_times_ten

from aimd_lab.analysis import analyse
from aimd_shared.control.allocation import tangent
from tests.analysis.record_stream import followed_live
from tests.analysis.sample_runs import equal_workers, measured_window, paper_run, simulated


@cache
def faulty_run(name):
    return simulated(duration=40, **LAW_FAULTS[name].settings)


def live_answers(run):
    return {a.question: a for a in followed_live(run)[0].evidence.verdict(run.traits).answers}


@pytest.mark.parametrize("name", LAW_FAULTS)
def test_a_broken_law_leads_the_report(name):
    analysis = analyse(faulty_run(name))
    verdict = analysis.verdict
    assert "whole_requests" not in analysis.steady.ledger.terms_s
    assert (verdict.kind, verdict.laws, verdict.formula) == ("differs", False, None)
    assert all(word in verdict.headline for word in LAW_FAULTS[name].words), verdict.headline


@pytest.mark.parametrize("name", LAW_FAULTS)
def test_the_dispatcher_finds_it_too(name):
    laws = live_answers(faulty_run(name))["laws"]
    assert laws.passed is False and all(word in laws.summary for word in LAW_FAULTS[name].words)


@pytest.mark.parametrize("allocation", ["tangent", "damped"])
def test_a_sound_run_gets_three_yeses_from_both(allocation):
    run = simulated(allocation=allocation)
    verdict = analyse(run).verdict
    assert (verdict.kind, verdict.laws, verdict.formula, verdict.machine) == ("agrees", True, True, True)
    assert [answer.passed for answer in live_answers(run).values()] == [True, True, True]


@pytest.mark.parametrize("allocation", ["tangent", "damped"])
@pytest.mark.parametrize("more", [{}, {"actuation_delay": 0.3}, {"load": {"kind": "poisson", "rate": 100}}])
def test_the_check_does_not_share_the_controllers_equation(monkeypatch, allocation, more):
    sound = tangent.tangent_rate
    monkeypatch.setattr(tangent, "tangent_rate", lambda start, alpha, w: sound(start, 0.85 * alpha, w))
    verdict = analyse(simulated(duration=20, allocation=allocation, **more)).verdict
    assert verdict.laws is False and "γ" in verdict.headline


def test_damped_without_its_floor_breaks_its_law():
    run = paper_run()
    claimed = replace(run.traits, allocation=replace(run.traits.allocation, law="damped"))
    assert analyse(replace(run, recorded_traits=claimed)).verdict.laws is False


def test_one_wrong_record_is_enough():
    cycles = paper_run().cycles
    gamma = np.where((cycles.k == 20) & (cycles.worker == "3"), 1.01, 1) * cycles.gamma
    verdict = analyse(replace(paper_run(), cycles=replace(cycles, gamma=gamma))).verdict
    assert "worker 3 set its service rate γ" in verdict.headline and "cycle 20" in verdict.headline


def test_a_broken_law_shows_without_the_scenario():
    assert analyse(measured_window(faulty_run("two-wrong-betas"), 10, 35)).verdict.laws is False


@pytest.mark.parametrize("workers", [4, 16])
def test_a_wrong_formula_differs_and_is_not_booked_to_whole_requests(workers):
    run = simulated(duration=50, workers=equal_workers(workers))
    with formula_times_ten():
        analysis, live = analyse(run), live_answers(run)
    verdict = analysis.verdict
    assert (verdict.kind, verdict.laws, verdict.formula, verdict.machine) == ("differs", True, False, True)
    assert verdict.headline.startswith("The paper's formula is wrong") and verdict.formula_error < -0.85
    assert "whole_requests" not in analysis.steady.ledger.terms_s
    assert live["formula"].passed is False


def test_a_dispatcher_that_stops_is_the_machines_fault():
    verdict = analyse(simulated(admission="planted_faults:StopsEachSecond")).verdict
    assert (verdict.laws, verdict.formula, verdict.machine) == (True, None, False)
    assert verdict.kind != "agrees"


def test_bunched_arrivals_are_not_booked_to_whole_requests():
    run = paper_run()
    scheduled = run.requests.scheduled - np.maximum(0.2 - run.requests.scheduled % 1, 0)
    analysis = analyse(replace(run, requests=replace(run.requests, scheduled=scheduled)))
    assert analysis.verdict.machine is False and "in bunches" in analysis.verdict.headline
    assert "whole_requests" not in analysis.steady.ledger.terms_s


def test_with_unequal_betas_the_first_sentence_names_the_worker_and_the_shared_queue():
    workers = [{"alpha": 50 * n, "beta": 0.2 * n} for n in (1, 2, 3, 4)]
    verdict = analyse(simulated(duration=15, load={"rate": 1000}, workers=workers)).verdict
    assert (verdict.laws, verdict.formula) == (True, True)
    assert "; worker " in verdict.headline and "FCFS batch queue" in verdict.headline

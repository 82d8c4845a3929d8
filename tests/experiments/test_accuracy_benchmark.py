from dataclasses import replace

import pytest

from aimd_lab.api import analyse, simulate
from benchmarks.accuracy import CASES, measure, model_rows, scenario_of, twin_rows
from tests.analysis.sample_runs import paper_run, with_requests


def missed(rows):
    return [row.cells[0] for row in rows if not row.met]


def test_a_scaled_case_multiplies_every_rate_and_queue():
    scenario = scenario_of(CASES["unequal-x10"], 7)
    last = scenario.workers[-1]
    assert (scenario.duration, scenario.load.rate) == (7, 1000)
    assert (last.alpha, last.beta, last.u0, last.w0) == pytest.approx((200, 0.8, 150, 525))


def test_a_slow_worker_misses_its_own_bounds_and_no_others():
    run = paper_run()
    late = 0.02 * (run.requests.worker == "3")
    slow = with_requests(run, started=run.requests.started + late, finished=run.requests.finished + late)
    assert missed(model_rows(CASES["paper"].bounds, analyse(slow))) == [
        "worker 3, ms, paper's formula",
        "worker 3, ms, whole-request form",
    ]
    assert missed(twin_rows("paper", analyse(slow), analyse(run))) == [
        "paper: measured / formula, all",
        "paper: measured / formula, worker 3",
    ]


def test_a_retry_or_a_warning_is_a_miss():
    run = paper_run()
    retried = with_requests(run, attempts=run.requests.attempts + (run.requests.id == "50"))
    rows = model_rows(CASES["paper"].bounds, analyse(replace(retried, warnings=["Records were lost."])))
    assert missed(rows) == ["requests served at the first attempt", "warnings"]


def test_a_run_too_short_to_measure_meets_no_bound_on_its_cycle():
    analysis = analyse(simulate(scenario_of(CASES["paper"], 1)))
    assert "mean T, ms" in missed(model_rows(CASES["paper"].bounds, analysis))


def test_the_simulated_example_meets_every_bound(capsys):
    assert measure(["paper"], 60, None, live=False) == 0
    assert capsys.readouterr().out.count("| met |") == 24

"""What the verdict says of sound runs. benchmarks/verdict.py tries many more."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from random_scenarios import for_the_simulator

from aimd_lab.analysis.phase_answers import judge_formula
from aimd_lab.api import analyse, load_run, parse_scenario, save_run, simulate, write_report
from aimd_lab.runs.run import Probes
from aimd_shared.records import ProbeRecord
from tests.analysis.record_stream import followed_live
from tests.analysis.sample_runs import equal_workers, measured_window, paper_run, simulated, with_requests
from tests.harness import ROOT

OLD_FOLDERS = sorted(ROOT.glob("tests/promises/releases/*/run-folders/*.zip"))
SERVICE = {"slots": 3, "time": {"kind": "exponential", "mean": 0.09}, "cpu": 0.02, "network": 0.004}


def results_of(run, folder):
    save_run(run, folder)
    write_report(run, folder)
    return json.loads((folder / "summary.json").read_text())["results"]


# The last three: a max_rate above a service's capacity, a crash in an actuation delay, an opening backlog.
@pytest.mark.parametrize("seed", [*range(10), 1467, 1251, 2037])
def test_a_random_scenario_raises_no_alarm(seed):
    verdict = analyse(simulate(for_the_simulator(seed))).verdict
    assert not verdict.failed and verdict.kind != "differs", verdict.headline


def test_a_request_that_finishes_as_the_rate_falls_to_zero_leaves_no_gap():
    policies = {"admission": "adaptive", "allocation": "drain", "client": {"timeout": 1}}
    analysis = analyse(simulated(duration=20, load={"rate": 5}, workers=equal_workers(3, w0=200), **policies))
    assert analysis.verdict.machine and analysis.steady.ledger.unexplained_s == pytest.approx(0, abs=1e-6)


def test_a_window_that_opens_on_the_long_cycle_after_a_hiccup_is_no_departure():
    steps = [[0, 100], [20.3, 0], [20.45, 200], [20.6, 100]]
    run = simulated(duration=32, warmup=20.36, load={"kind": "steps", "steps": steps})
    analysis = analyse(run)
    assert analysis.steady.period_error > 0.06 and not analysis.steady.caveats
    assert analysis.verdict.formula


def test_a_steady_cycle_that_is_not_the_papers_is_a_departure():
    phase = analyse(paper_run()).steady
    answer = judge_formula(replace(phase, period_s=1.1 * phase.period_s))
    assert answer.passed is False and "mean cycle" in answer.summary


def test_the_summary_has_the_laws_and_the_latency_known_beforehand(tmp_path):
    results = results_of(paper_run(), tmp_path)
    assert results["verdict"]["laws"] is True
    assert results["phases"][0]["expected_s"] == pytest.approx([1 / 9, 2 / 9])
    window = analyse(measured_window(paper_run(), 15, 55))
    assert window.steady.expected_s == pytest.approx((1 / 9, 2 / 9), rel=0.005)


@pytest.mark.parametrize(
    "policies", [{"admission": "round-robin"}, {"admission": "adaptive"}, {"allocation": "drain"}]
)
def test_another_policy_has_no_laws_and_leads_with_response_time(policies, tmp_path):
    results = results_of(simulated(duration=15, **policies), tmp_path)
    assert results["verdict"]["laws"] is None and "expected_s" not in results["phases"][0]
    assert results["verdict"]["headline"].startswith("Response time is ")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"workers": equal_workers(2)},
        {"workers": equal_workers(1), "duration": 2},
        {"workers": [{"alpha": 2, "beta": 0.9, "count": 2}], "duration": 8},
        {"workers": equal_workers(4, w0=3000)},
        {"warmup": 8},
        {"admission": "round-robin", "load": {"rate": 2}},
    ],
)
def test_too_little_data_cannot_tell_and_the_duration_that_it_names_can(changes):
    verdict = analyse(simulated(**{"duration": 10} | changes)).verdict
    (seconds,) = set(re.findall(r"Cannot tell: .*?--duration (\d+)", f"{verdict.headline} {verdict.detail}"))
    assert int(seconds) == verdict.needed_duration_s and verdict.kind != "agrees"
    longer = analyse(simulated(**changes | {"duration": int(seconds)})).verdict
    assert longer.machine and (longer.kind == "agrees" or "admission" in changes)


def test_a_window_too_short_for_the_ledger_claims_nothing():
    scaling = {"policy": "kpa", "max": 6}
    settings = {
        "duration": 30,
        "load": {"rate": 50},
        "workers": equal_workers(1, max_rate=20),
        "scaling": scaling,
    }
    window = measured_window(simulate(parse_scenario(settings)), 10, 20)
    unknown = with_requests(window, size=np.where(window.requests.admitted > 8, np.inf, 1))
    verdict = analyse(unknown).verdict
    assert verdict.machine is None and "Cannot tell" in verdict.detail and "–" not in verdict.detail


def test_high_overhead_is_a_finding_though_the_ledger_explains_it():
    run, probe = paper_run(), ProbeRecord(0, 60, "3", 0, 0, timers=10, lateness=0.4, trips=1, steps=10)
    late_s = 0.04 * (run.requests.worker == "3")
    late = with_requests(run, started=run.requests.started + late_s, finished=run.requests.finished + late_s)
    verdict = analyse(replace(late, mode="live", probes=Probes.from_rows([probe]))).verdict
    assert (verdict.kind, verdict.machine, verdict.explained) == ("inconclusive", False, True)
    assert "at worker 3" in verdict.headline and "late timers" in verdict.headline


@pytest.mark.parametrize(
    "policies", [{}, {"admission": "pull"}, {"admission": "aimd", "allocation": "tangent"}]
)
def test_real_work_has_a_term_and_a_replica_that_starts_late_is_still_named(policies):
    settings = {"duration": 30, "load": {"kind": "poisson", "rate": 70}, "workers": equal_workers(3)}
    run = simulate(parse_scenario(settings | {"service": SERVICE} | policies))
    analysis = analyse(run)
    assert "real_work" in analysis.steady.ledger.terms_s
    assert analysis.verdict.machine and analysis.steady.ledger.unexplained_s == pytest.approx(0, abs=1e-6)
    for own in followed_live(run)[1].values():
        assert own.explained_s == pytest.approx(own.measured_s, rel=1e-3)
    late_s = 0.2 * analysis.steady.latency.measured_s * (run.requests.worker == "2")
    late = with_requests(run, started=run.requests.started + late_s, finished=run.requests.finished + late_s)
    assert analyse(late).verdict.unexplained_workers == ("2",)


@pytest.mark.parametrize("archive", OLD_FOLDERS, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_a_released_folder_breaks_no_law_and_contradicts_no_formula(archive, tmp_path):
    shutil.unpack_archive(archive, tmp_path)
    run = load_run(tmp_path)
    verdict = analyse(run).verdict
    assert verdict.laws is (True if run.traits.follows_paper else None)
    assert verdict.formula is not False and verdict.kind not in ("differs", "faulty")

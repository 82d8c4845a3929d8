"""The campaign in a short form, and the checkers that judge it and the soak."""

import itertools

import pytest

from benchmarks.reliability.fault_plan import KINDS, plan_rounds
from benchmarks.reliability.growth import measure_growth
from benchmarks.reliability.ledger import EXPIRED, Ledger
from tests.harness import benchmark

TARGETS = {"worker": ["w1", "w2"], "dispatcher": ["d"], "redis": ["r"]}


def test_every_fault_on_every_service_loses_nothing_and_the_planted_errors_are_caught():
    """One run shows both: the checker must name the two planted jobs, and no other."""
    result = benchmark("faults", "--faults", 12, "--jobs", 1000, "--rate", 200, "--plant")
    *_, summary, lost, doubled = ["", "", *result.stdout.splitlines()]
    assert (result.returncode, lost, doubled) == (1, "lost: job-0", "two results: job-1"), result
    assert summary.startswith("12 faults, ")
    assert not summary.endswith(" 0 expired")
    for role in TARGETS:
        assert f"| {role} | 1 | 1 | 1 | 1 |" in result.stdout


def test_a_seed_decides_the_plan_and_each_dozen_holds_every_fault():
    plan, same, other = (list(plan_rounds(seed, 24, TARGETS)) for seed in (1, 1, 2))
    assert plan == same != other
    faults = [(fault.kind, fault.role) for faults, _ in plan for fault in faults]
    assert sorted(faults[:12]) == sorted(faults[12:]) == sorted(itertools.product(KINDS, TARGETS))


@pytest.mark.parametrize(
    ("records", "stored", "lost", "two_results"),
    [
        (["a 1"], "a 1", [], []),
        ([], "a 1", ["a"], []),
        (["a 1"], None, ["a"], []),
        (["b 1"], "b 1", ["a"], []),
        (["a 1", "a 1"], "a 1", [], ["a"]),
        (["a 1"], "a 2", [], ["a"]),
        ([EXPIRED], EXPIRED, ["a"], []),
    ],
    ids=[
        "sound",
        "no record",
        "no result",
        "another job's result",
        "two records",
        "a changed result",
        "no deadline",
    ],
)
def test_the_ledger_tells_each_kind_of_error(records, stored, lost, two_results):
    ledger = Ledger(["a"])
    for result in records:
        ledger.note_record("a", result)
    findings = ledger.check({"a": stored}, executions=["a 1", "a 2", "b 1"])
    assert (findings.lost, findings.two_results, findings.executed_again) == (lost, two_results, 1)
    assert findings.sound == (not lost + two_results)


def test_the_soak_tells_a_slow_leak_from_warming_up():
    assert measure_growth([50 + min(step, 25) for step in range(120)]).flat
    assert not measure_growth([50 + step / 50 for step in range(120)]).flat

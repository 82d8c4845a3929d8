"""The campaign in a short form, and the checkers that judge it and the soak."""

import itertools
import re
from collections import Counter

import pytest

from benchmarks.reliability import release
from benchmarks.reliability.fault_plan import DECK, plan_rounds
from benchmarks.reliability.growth import measure_growth
from benchmarks.reliability.ledger import CANCELLED, EXPIRED, FAILED, Ledger
from benchmarks.reliability.stalls import StallWatch
from tests.harness import benchmark


@pytest.mark.faketime
def test_every_fault_loses_nothing_and_the_planted_errors_and_stall_are_caught(tmp_path):
    """One run shows both: the checker must name what was planted, and nothing else."""
    # A shallow clone or a source archive has no earlier release to upgrade from.
    faults = ("--faults", 25) if release.is_in_history() else ("--faults", 20, "--without", "upgrade")
    sizes = ("--jobs", 1000, "--rate", 100, "--backlog", 2000)
    result = benchmark("faults", *faults, *sizes, "--plant", "--evidence", tmp_path)
    report = result.stdout.partition("\n| faults |")[2]
    assert result.returncode == 1, result
    assert "\nlost: planted-loss\ntwo results: planted-double\n" in report, result
    assert re.search(
        rf"^{faults[1]} faults, .* [1-9][\d,]* expired, [1-9]\d* cancelled, [1-9]\d* retried", report, re.M
    )
    assert report.count("stall: the cluster for ") == 1
    (evidence,) = tmp_path.iterdir()
    before, _, after = (evidence / "log").read_text().partition("RIG: planting a stall")
    assert "RIG: a stall" in after and "RIG: a stall" not in before


def test_a_seed_decides_the_plan_which_holds_every_fault_and_overlaps_them():
    plan, same, other = (list(plan_rounds(seed, 45)) for seed in "112")
    assert plan == same != other
    assert sorted(fault.kind for fault in plan[0] + plan[1]) == ["upgrade"] * 5
    assert Counter((fault.kind, fault.role) for faults in plan[2:] for fault in faults) == Counter(DECK * 2)
    assert len(plan) < 15
    assert not any(a.needs & b.needs for faults in plan for a, b in itertools.combinations(faults, 2))


AGAIN = "a (retry 1)"
ASKED = {"may_end_as": {CANCELLED: {"a"}}}
RETRIED = {"retries_asked": Counter("a"), "retried": {"a"}}
ENDINGS = {
    "sound": ({}, [("a", "a 1")], "a 1", None),
    "no record": ({}, [], "a 1", "lost"),
    "no result": ({}, [("a", "a 1")], None, "lost"),
    "another job's result": ({}, [("a", "b 1")], "b 1", "lost"),
    "two records": ({}, [("a", "a 1")] * 2, "a 1", "two results"),
    "a changed result": ({}, [("a", "a 1")], "a 2", "two results"),
    "expired with no deadline": ({}, [("a", EXPIRED)], EXPIRED, "lost"),
    "failed for no reason": ({}, [("a", FAILED)], FAILED, "lost"),
    "cancelled unasked": ({}, [("a", CANCELLED)], CANCELLED, "lost"),
    "cancelled with no answer": (ASKED, [("a", CANCELLED)], CANCELLED, None),
    "done though cancelled": (ASKED | {"cancelled": {"a"}}, [("a", "a 1")], "a 1", "two results"),
    "retried": (RETRIED, [("a", CANCELLED), (AGAIN, "a 1")], "a 1", None),
    "a retry that never ended": (ASKED | RETRIED, [("a", CANCELLED)], CANCELLED, "lost"),
    "retried unasked": ({}, [("a", CANCELLED), (AGAIN, "a 1")], "a 1", "two results"),
    "retried though done": (RETRIED, [("a", "a 1"), (AGAIN, "a 2")], "a 2", "two results"),
}


@pytest.mark.parametrize(("requests", "records", "stored", "error"), ENDINGS.values(), ids=ENDINGS)
def test_the_ledger_tells_each_kind_of_error(requests, records, stored, error):
    ledger = Ledger(["a"], **requests)
    for record in records:
        ledger.note_record(*record)
    findings = ledger.check({"a": stored}, executions=["a 1", "a 2", "b 1"])
    assert (findings.lost, findings.two_results) == (
        ("a",) * (error == "lost"),
        ("a",) * (error == "two results"),
    )
    assert (findings.sound, findings.executed_again) == (error is None, 1)


@pytest.mark.parametrize(
    ("seconds", "stalls"),
    [
        ("s" * 10, []),
        ("s" * 11, [11]),
        ("s" * 11 + "m" + "s" * 5, [12]),
        ("s" * 6 + "m" + "s" * 6, []),
        ("s" * 6 + "i" * 20 + "s" * 6, []),
        ("s" * 6 + "f" * 20, []),
        ("s" * 6 + "f" * 20 + "s" * 6, [12]),
    ],
)
def test_a_stall_is_time_with_work_waiting_a_worker_able_and_no_movement(seconds, stalls):
    """Each second is still (s), ends with movement (m), is idle (i), or lies under a fault (f)."""
    watch = StallWatch()
    for second in seconds:
        watch.look("w", 1, waiting=second != "i", able=second != "f", moved=second == "m")
    assert [stall.seconds for stall in watch.too_long] == stalls


def test_the_soak_tells_a_slow_leak_from_warming_up():
    assert measure_growth([50 + min(step, 25) for step in range(120)]).flat
    assert not measure_growth([50 + step / 50 for step in range(120)]).flat

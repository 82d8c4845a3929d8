"""The live services' guards around a policy, in virtual time."""

from math import inf

import pytest

from aimd_dispatcher.admission.guarded_policy import GuardedAdmission
from aimd_shared.control import WorkerSpec
from aimd_shared.control.registry import ADMISSION_POLICIES, make_admission
from aimd_worker.guarded_policy import GuardedAllocation
from tests.control.driving import Bench, Gate, evenly
from tests.jobs.policies import FaultyAdmission, FaultyAllocation

WORKERS = [WorkerSpec(name, 10, 0.5) for name in "ab"]


@pytest.mark.parametrize("times", [1, inf])
@pytest.mark.parametrize(
    ("where", "how"),
    [
        *(("decide", how) for how in ("raise", "exit", "none", "stranger", "too many", "nan", "bad cycle")),
        ("on_join", "raise"),
    ],
)
def test_every_request_is_admitted_and_the_fault_is_reported(where, how, times):
    faults = []
    gate = Gate(
        GuardedAdmission(FaultyAdmission(where, how, times), faults.append), evenly(10, 0, 2), WORKERS
    )
    assert gate.run(3).counts() == {"a": 10, "b": 10}
    assert len(faults) == 1 if times == 1 else len(faults) > 10
    assert not gate.cycles


def test_a_policy_that_asks_again_for_ever_is_a_fault():
    faults = []
    gate = Gate(GuardedAdmission(FaultyAdmission("decide", "spin", inf), faults.append), [0], WORKERS)
    assert len(gate.run(1).admitted) == 1
    assert "at the same moment" in str(faults[0])


@pytest.mark.parametrize(
    ("where", "how", "answer"),
    [("rates", "raise", {}), ("rates", "nan", {}), ("rates", "none", {}), ("snapshot", "object", None)],
)
def test_what_is_only_shown_or_stored_is_left_out(where, how, answer):
    faults = []
    policy = GuardedAdmission(FaultyAdmission(where, how), faults.append)
    policy.on_join(0, WORKERS[0])
    assert (getattr(policy, where)(0), len(faults)) == (answer, 1)


@pytest.mark.parametrize("name", ADMISSION_POLICIES)
def test_the_guard_changes_no_decision_of_a_sound_policy(name):
    faults, arrivals = [], evenly(100, 0, 3)
    bare = Gate(make_admission(name), arrivals).run(4)
    guarded = Gate(GuardedAdmission(make_admission(name), faults.append), arrivals).run(4)
    assert (guarded.admitted, guarded.cycles, faults) == (bare.admitted, bare.cycles, [])


@pytest.mark.parametrize("times", [1, inf])
@pytest.mark.parametrize("how", ["raise", "exit", "none", "nan", "text", "past"])
def test_a_worker_serves_every_request_whatever_its_allocation_does(how, times):
    faults = []
    bench = Bench(GuardedAllocation(FaultyAllocation(WORKERS[0], how, times), faults.append))
    (rate,) = bench.rates_at(evenly(10, 0, 2), [10])
    assert len(bench.finished) == 20
    assert (len(faults), rate) == (1, 1000) if times == 1 else len(faults) > 1

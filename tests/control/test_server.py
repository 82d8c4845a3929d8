from math import inf, nan, sqrt

import pytest

from aimd_shared.control import Allocation, AllocationPolicy, CycleStart, WorkerSpec
from aimd_shared.control.allocation.tangent import TangentAllocation, tangent_rate
from aimd_shared.errors import AimdError
from tests.control.driving import Bench, evenly

WORKER = WorkerSpec("1", alpha=8, beta=0.5)


class Scripted(AllocationPolicy):
    def __init__(self, *decisions, worker=WORKER):
        super().__init__(worker)
        self.decisions, self.seen = list(decisions), []

    def decide(self, seen):
        self.seen.append(seen)
        return self.decisions.pop(0)


def cycle(at, start_rate, k=0):
    return CycleStart(k, at, 2 * start_rate, start_rate, WORKER.alpha, None, start_rate, WORKER.alpha)


def test_requests_are_served_in_order_for_size_over_rate():
    bench = Bench(Scripted(Allocation(2)))
    for at, name, size in ((0, "a", 3), (0.1, "b", 1), (5, "c", 0.5)):
        bench.server.admit(at, name, size)
    bench.server.advance(10)
    assert bench.started == {"a": 0, "b": 1.5, "c": 5}
    assert bench.finished == {"a": 1.5, "b": 2, "c": 5.25}


def test_a_new_rate_applies_at_once_to_the_request_in_service():
    bench = Bench(Scripted(Allocation(1, deadline=0.5), Allocation(10)))
    bench.server.admit(0, "a")
    bench.server.advance(2)
    assert bench.finished == {"a": pytest.approx(0.55)}


def test_every_decision_takes_effect_one_actuation_delay_later():
    policy = Scripted(Allocation(1, deadline=0.1), Allocation(4))
    bench = Bench(policy, actuation_delay_s=0.3)
    assert bench.rates_at([0], [0.29, 0.31, 0.41, 1]) == [0, 1, 4, 4]
    assert bench.started == {0: pytest.approx(0.3)}
    assert bench.finished == {0: pytest.approx(0.4 + 0.9 / 4)}


def test_the_policy_sees_the_unserved_fraction_and_running_totals():
    policy = Scripted(Allocation(1, deadline=1.25), Allocation())
    Bench(policy).rates_at([0, 0, 0], [2])
    seen = policy.seen[1]
    assert (seen.backlog, seen.admitted, seen.served, seen.busy_s, seen.request_s) == (1.75, 3, 1, 1.25, 3.5)


def test_the_policy_is_woken_by_the_admission_that_passes_its_mark():
    policy = Scripted(Allocation(0, wake_above=2), Allocation(5))
    assert Bench(policy).rates_at([0, 1, 2, 3], [1.5, 2.5]) == [0, 5]
    assert [seen.now for seen in policy.seen] == [0, 2]


def test_max_rate_caps_the_rate_and_the_record_says_so():
    bench = Bench(Scripted(Allocation(100), worker=WorkerSpec("1", 8, 0.5, max_rate=4)))
    bench.server.admit(0, "a")
    bench.server.close(2)
    assert bench.finished == {"a": 0.25}
    assert (bench.records[0].gamma, bench.records[0].saturated) == (4, 2)


def test_a_record_holds_the_mean_rate_and_counts_only_real_changes():
    bench = Bench(Scripted(Allocation(2, 1), Allocation(2, 2), Allocation(6)))
    bench.server.begin_cycle(0, cycle(0, 3))
    bench.server.close(4)
    (record,) = bench.records
    assert (record.period, record.gamma, record.rate_changes, record.u_av) == (4, 4, 2, 3 + 8 * 4 / 2)


def test_abandoning_returns_the_unfinished_requests_oldest_first():
    bench = Bench(Scripted(Allocation(1)))
    bench.rates_at([0, 0.1, 0.2], [1.5])
    assert bench.server.abandon() == [0.1, 0.2]
    assert (len(bench.server), bench.server.backlog) == (0, 0)


@pytest.mark.parametrize("decision", [Allocation(-1), Allocation(inf), Allocation(nan), Allocation(1, 0)])
def test_an_impossible_decision_is_an_error_that_names_the_policy(decision):
    with pytest.raises(AimdError, match="Scripted must give"):
        Bench(Scripted(decision)).server.admit(0, "a")


def test_the_tangent_rate_just_empties_the_fluid_queue():
    rate = tangent_rate(start_rate=10, alpha=8, backlog=9)
    assert rate == 22
    assert min(9 + 10 * t + 8 * t * t / 2 - rate * t for t in evenly(100, 0, 5)) == pytest.approx(0)


def test_tangent_holds_its_rate_until_the_next_clearance():
    bench = Bench(TangentAllocation(WORKER))
    for name in "abcd":
        bench.server.preload(0, name, 1)
    bench.server.begin_cycle(0, cycle(0, 10))
    assert bench.rates_at(evenly(50, 0, 3), [0.1, 2.9, 30]) == [18, 18, 18]
    bench.server.begin_cycle(30, cycle(30, 7, k=1))
    assert bench.server.service_rate == 7


def test_a_tangent_rate_of_zero_strands_nothing():
    bench = Bench(TangentAllocation(WORKER))
    bench.server.begin_cycle(0, cycle(0, 0))
    assert bench.rates_at([5], [4, 100]) == [0, sqrt(2 * 8)]
    assert bench.finished == {5: 5.25}


def test_tangent_lets_go_of_its_rate_as_its_queue_empties_while_the_dispatcher_sleeps():
    bench = Bench(TangentAllocation(WORKER))
    for name in range(100):
        bench.server.preload(0, name, 1)
    bench.server.begin_cycle(0, cycle(0, 0)._replace(limit=0.0))
    assert bench.rates_at([], [0.1, 200]) == [40, 0]
    assert len(bench.finished) == 100
    assert bench.server.totals().capacity == pytest.approx(100, rel=0.05)


def test_tangent_keeps_up_without_clearances():
    bench = Bench(TangentAllocation(WORKER))
    assert bench.rates_at(evenly(40, 0, 30), [29]) == pytest.approx([40], rel=0.02)
    # 40 = β 40 + √(2 α w).
    assert bench.server.backlog == pytest.approx(25, abs=1.5)

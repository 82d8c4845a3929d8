"""What is particular to the paper's admission. test_aimd_family.py has what the adaptive one shares."""

from collections import Counter
from random import Random

import numpy as np
import pytest

from aimd_shared.control import WorkerSpec
from aimd_shared.control.admission.aimd import AimdAdmission
from aimd_shared.control.admission.ramp import Ramp
from tests.control.driving import ALPHAS, Gate, evenly


def test_periods_follow_the_papers_example():
    workers = [WorkerSpec(str(n + 1), alpha, 0.5, u0=5 * n) for n, alpha in enumerate(ALPHAS)]
    periods = Gate(AimdAdmission(), evenly(100, 0, 40), workers).run(40).periods()
    assert periods[:4] == pytest.approx([3.4, 0.3, 1.85, 1.075], abs=0.06)
    assert periods[-10:].mean() == pytest.approx(4 / 3, rel=0.01)


def test_each_rate_backs_off_by_beta_and_climbs_by_alpha():
    workers = [WorkerSpec("1", 5, 0.2), WorkerSpec("4", 20, 0.8)]
    gate = Gate(AimdAdmission(), evenly(100, 0, 20), workers).run(20)
    for worker in workers:
        u = np.array([event.u for event in gate.events(worker.name)])
        assert len(u) > 10
        assert u[1:] == pytest.approx(worker.beta * u[:-1] + worker.alpha * gate.periods())


def test_shares_stay_within_one_request_of_fluid_across_cycles():
    gate = Gate(AimdAdmission(), evenly(100, 0, 60)).run(60)
    fluid = Counter()
    for cycle, period in zip(gate.cycles, gate.periods(), strict=False):
        fluid.update({name: Ramp(e.start_rate, e.alpha).credit(period) for name, e in cycle.items()})
        given = gate.counts(end=cycle["1"].at + period + 1e-9)
        for name in fluid:
            assert abs(given[name] - fluid[name] / fluid.total() * given.total()) <= 1


def test_the_guard_keeps_jitter_from_ending_cycles_early():
    random = Random(1)
    arrivals = [at + random.uniform(0, 0.03) for at in evenly(100, 0, 120)]
    guarded, bare = (Gate(AimdAdmission(guard), arrivals).run(120) for guard in (None, 0))
    assert guarded.periods()[10:].min() > 0.1 > bare.periods()[10:].min()
    assert np.percentile(guarded.waits()[2000:], 99) < np.percentile(bare.waits()[2000:], 99) / 2


def test_a_negative_period_becomes_further_back_offs():
    workers = [WorkerSpec("4", 50, 0.5, u0=3000)]
    gate = Gate(AimdAdmission(guard=0), evenly(100, 0, 30), workers).run(30)
    assert [event.u for event in gate.events()[:5]] == pytest.approx([3000, 1500, 750, 375, 187.5], rel=0.01)
    assert gate.events()[4].at < 0.05
    assert gate.periods()[-10:].mean() == pytest.approx(4 / 3, rel=0.02)


def test_unused_credit_is_not_banked_for_a_burst():
    workers = [WorkerSpec("4", 1e-3, 0.5, u0=200)]
    gate = Gate(AimdAdmission(guard=10), [0.0] + [5.0] * 1000, workers).run(5.1)
    assert gate.counts(5).total() == pytest.approx(11, abs=1)


def test_a_restored_policy_goes_on_from_the_same_rates_and_cycle():
    before = Gate(AimdAdmission(), evenly(100, 0, 20)).run(10)
    after = Gate(AimdAdmission(), evenly(100, 5000, 5010), now=5000)
    after.policy.restore(5000, before.policy.snapshot(10))
    after.run(5000.1)
    expected = {n: rate + 0.1 * ALPHAS[int(n) - 1] for n, rate in before.policy.rates(10).items()}
    assert after.policy.rates(5000.1) == pytest.approx(expected)


def drive_in_batches(arrivals_by, until, step_s=0.004):
    """A live driver's way: a look every few milliseconds. Gives the periods and the mean batch queue."""
    policy, admitted, starts, backlogs = AimdAdmission(), 0, [], []
    policy.on_join(0, WorkerSpec("1", 5000, 0.5, u0=40_000 / 3))
    for now in np.arange(step_s, until, step_s):
        decision = policy.decide(now, arrivals_by(now) - admitted)
        admitted += len(decision.workers)
        starts += [now] if decision.cycles else []
        backlogs.append(arrivals_by(now) - admitted)
    return np.diff(starts)[5:], np.mean(backlogs[len(backlogs) // 3 :])


def test_gaps_between_batches_neither_end_a_cycle_nor_leave_a_standing_queue():
    random = Random(1)
    batches = np.cumsum([random.choice((0.004,) * 5 + (0.016,)) for _ in range(6000)])

    def arrivals_by(now):
        return int(10_000 * batches[max(np.searchsorted(batches, now, side="right") - 1, 0)])

    periods, backlog = drive_in_batches(arrivals_by, 25)
    assert periods == pytest.approx(4 / 3, rel=0.05)
    # The fluid's queue has a mean of Σα T² / 12. Ours is read just after each step, of about 40 requests.
    assert -40 < backlog - 5000 * (4 / 3) ** 2 / 12 < 0


def test_a_driver_of_batches_still_backs_off_at_once_when_the_load_ends():
    periods, _ = drive_in_batches(lambda now: int(10_000 * min(now, 10)), 14)
    assert periods.max() < 1.4
    assert periods[-1] < 0.1

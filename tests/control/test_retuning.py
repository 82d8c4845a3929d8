"""After any settings, admission settles under ordinary ones about as soon as a fresh start would."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from aimd_shared.control import WorkerSpec
from aimd_shared.control.registry import make_admission
from tests.control.driving import Gate, evenly

USUAL = [WorkerSpec(str(number), 12.5, 0.5) for number in range(1, 5)]
PERIOD_S = 4 / 3
SPELL_S = 3
SPELLS = st.tuples(
    st.sampled_from([0.01, 1, 12.5, 1000]),
    st.sampled_from([0.001, 0.5, 0.999]),
    st.sampled_from([0.5, 5, 100]),
)


def retune(gate, workers):
    """As the dispatcher does: each worker leaves, and joins again at the rate that it has."""
    for worker in workers:
        rate = gate.policy.rates(gate.now)[worker.name]
        gate.policy.on_leave(gate.now, worker.name)
        gate.policy.on_join(gate.now, replace(worker, u0=rate / worker.beta))


def periods_from(gate, start):
    return list(np.diff([event.at for event in gate.events() if event.at >= start]))


def assert_settled(periods):
    assert len(periods) >= 3
    assert periods == pytest.approx([PERIOD_S] * len(periods), rel=0.1)


@settings(max_examples=12)
@given(st.lists(SPELLS, min_size=1, max_size=2))
@example([(0.01, 0.5, 5)])
def test_cycles_resume_after_any_alpha_beta_and_load(spells):
    loads = [100, *(rate for _, _, rate in spells)]
    reset_at = SPELL_S * len(loads)
    arrivals = [at for n, rate in enumerate(loads) for at in evenly(rate, n * SPELL_S, (n + 1) * SPELL_S)]
    gate = Gate(make_admission("aimd"), arrivals + evenly(100, reset_at, reset_at + 20), USUAL).run(SPELL_S)
    for alpha, beta, _ in spells:
        retune(gate, [replace(worker, alpha=alpha, beta=beta) for worker in USUAL])
        gate.run(gate.now + SPELL_S)
    retune(gate, USUAL)
    assert_settled(periods_from(gate.run(reset_at + 20), reset_at + 13))


def test_rates_that_a_huge_alpha_or_a_heavy_load_left_behind_come_down_at_once():
    gate = Gate(make_admission("aimd"), evenly(100, 0, 18), [replace(w, u0=10_000) for w in USUAL])
    assert_settled(periods_from(gate.run(18), 12))


def test_a_worker_with_a_usual_alpha_that_joins_a_sluggish_one_brings_cycles_back():
    gate = Gate(make_admission("aimd"), evenly(100, 0, 30), [WorkerSpec("1", 0.001, 0.5, u0=300)]).run(2)
    gate.policy.on_join(2, USUAL[3])
    assert len(periods_from(gate.run(30), 2)) >= 3

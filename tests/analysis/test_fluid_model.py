from fractions import Fraction
from itertools import islice, pairwise
from math import isnan

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aimd_lab.api import paper_example
from aimd_lab.experiments.model import spectrum
from aimd_shared.control import WorkerSpec
from aimd_shared.model.fluid import equilibrium, fcfs_term, invariant_bound, trajectory

PAPER = paper_example().worker_specs()
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
rates = st.floats(1, 1000)
tunings = st.lists(
    st.builds(
        WorkerSpec,
        name=st.just("w"),
        alpha=st.floats(0.5, 100),
        beta=st.floats(0.05, 0.9) | st.just(0.5),
        u0=st.floats(0, 500),
        w0=st.floats(0, 200),
    ),
    min_size=1,
    max_size=8,
)


def first_cycles(workers, rate, count):
    return list(islice(trajectory(workers, rate), count))


def test_the_example_starts_as_the_authors_script_does():
    cycles = first_cycles(PAPER, 100, 4)
    assert [cycle.period for cycle in cycles] == pytest.approx([3.4, 0.3, 1.85, 1.075])
    assert [part.u for part in cycles[1].workers] == pytest.approx([17, 36.5, 56, 75.5])
    assert [part.u for part in cycles[3].workers] == pytest.approx([14.25, 29.125, 44, 58.875])


def test_thirty_cycles_match_the_matrix_form_in_exact_fractions():
    share = np.array([Fraction(n, 10) for n in (1, 2, 3, 4)])
    phi = np.diag([Fraction(1, 2)] * 4) - 2 * np.outer(share, [Fraction(1, 2)] * 4)
    u = np.array([Fraction(n) for n in (0, 5, 10, 15)])
    for cycle in first_cycles(PAPER, 100, 30):
        assert [part.u for part in cycle.workers] == pytest.approx(u.astype(float), rel=1e-12)
        assert cycle.period == pytest.approx(float((100 - u.sum() / 2) / 25), rel=1e-12)
        u = phi @ u + 2 * share * 100


def test_the_invariant_sets_are_those_of_table_two():
    settled = equilibrium(PAPER, 100)
    assert settled.period == pytest.approx(4 / 3)
    # The paper cuts its figures off after two decimals.
    assert [int(100 * own.backlog_bound) / 100 for own in settled.workers] == [4.44, 8.88, 13.33, 17.77]
    for cycle in first_cycles(PAPER, 100, 60)[15:]:
        assert all(p.w <= own.backlog_bound for p, own in zip(cycle.workers, settled.workers, strict=True))


def test_the_examples_queueing_times_settle_inside_the_predicted_band():
    last = first_cycles(PAPER, 100, 60)[-1]
    assert [p.queueing_time for p in last.workers] == pytest.approx([0.139, 0.215, 0.209, 0.193], abs=5e-4)
    assert equilibrium(PAPER, 100).workers[2].latency_band == pytest.approx((1 / 9, 2 / 9))


def test_a_negative_period_is_a_cycle_of_no_length_that_backs_off_again():
    cycles = first_cycles([WorkerSpec("w", alpha=10, beta=0.5, u0=1000, w0=3)], 100, 4)
    assert [cycle.period for cycle in cycles] == [0, 0, 0, 7.5]
    assert [(cycle.workers[0].u, cycle.workers[0].w) for cycle in cycles] == [
        (1000, 3), (500, 3), (250, 3), (125, 3),
    ]  # fmt: skip
    assert isnan(cycles[0].workers[0].queueing_time)


@seeded
@given(tunings)
def test_theorem_two_phi_is_schur_and_interlaces_the_betas(workers):
    alpha, beta = np.array([(worker.alpha, worker.beta) for worker in workers]).T
    phi = np.diag(beta) - 2 * np.outer(alpha / alpha.sum(), beta)
    found, ascending = spectrum(workers), np.sort(beta)
    assert found == pytest.approx(np.sort(np.linalg.eigvals(phi).real), abs=1e-7)
    assert -ascending[-1] - 1e-9 <= found[0] < 0
    assert np.all(found[1:] >= ascending[:-1] - 1e-9) and np.all(found <= ascending + 1e-9)


@seeded
@given(tunings, rates)
def test_theorem_two_any_start_converges_to_the_equilibrium(workers, rate):
    last, settled = first_cycles(workers, rate, 300)[-1], equilibrium(workers, rate)
    assert last.period == pytest.approx(settled.period, rel=1e-6)
    assert [part.u for part in last.workers] == pytest.approx([own.u for own in settled.workers], rel=1e-6)
    assert sum(part.u_av for part in last.workers) == pytest.approx(rate)


@seeded
@given(tunings, rates)
def test_theorem_three_queues_stay_in_the_invariant_set_or_shrink_towards_it(workers, rate):
    for cycle, following in pairwise(first_cycles(workers, rate, 40)):
        for worker, part, then in zip(workers, cycle.workers, following.workers, strict=True):
            bound = invariant_bound(worker.alpha, cycle.period)
            slack = 1e-9 * (1 + bound + part.w + part.gamma * cycle.period)
            assert then.w == pytest.approx(part.w + (part.u_av - part.gamma) * cycle.period, abs=slack)
            assert 0 <= then.w <= (bound if part.w <= bound else part.w - bound) + slack


@seeded
@given(tunings, rates, st.floats(1, 30))
def test_theorem_three_a_queue_enters_the_set_in_finite_time_and_its_latency_the_band(workers, rate, reach):
    settled = equilibrium(workers, rate)
    # √w falls by √bound in each cycle, so from reach² bounds away it takes under `reach` cycles.
    far = [
        WorkerSpec("w", worker.alpha, worker.beta, own.u, min(own.backlog_bound * reach**2, 100_000))
        for worker, own in zip(workers, settled.workers, strict=True)
    ]
    for part, own in zip(first_cycles(far, rate, int(reach) + 1)[-1].workers, settled.workers, strict=True):
        assert part.w <= own.backlog_bound * (1 + 1e-6)
        assert own.latency_band[0] * (1 - 1e-6) <= part.queueing_time <= own.latency_band[1] * (1 + 1e-6)


@seeded
@given(tunings, rates)
def test_the_fcfs_term_moves_waiting_between_workers_and_adds_none(workers, rate):
    settled, total_alpha = equilibrium(workers, rate), sum(worker.alpha for worker in workers)
    moved = [
        own.u_av * fcfs_term(settled.period, worker.alpha, own.u_av, total_alpha, rate)
        for worker, own in zip(workers, settled.workers, strict=True)
    ]
    assert sum(moved) == pytest.approx(0, abs=1e-9 * total_alpha * settled.period**2)

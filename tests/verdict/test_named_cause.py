"""The cause that a verdict's first sentence names is the largest term of the ledger under it."""

from math import nan

import pytest

from aimd_shared.model.answers import MeanLatency, formula_answer


@pytest.mark.parametrize(
    ("unexplained_s", "cause"),
    [
        # The ledger then has 15 ms for whole requests, against 12 ms of overhead.
        (0.0, "serving whole requests"),
        # With no ledger there is only the closed form's 8 ms.
        (nan, "the overhead of timers and Redis"),
    ],
)
def test_the_cause_is_the_ledgers_largest_term(unexplained_s, cause):
    latency = MeanLatency(
        None,
        measured_s=0.167,
        formula_s=0.140,
        fcfs_s=0.140,
        corrected_s=0.148,
        timers_s=0.005,
        redis_s=0.007,
        unexplained_s=unexplained_s,
    )
    assert f"mostly from {cause}" in formula_answer([latency]).summary

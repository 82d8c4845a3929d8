from collections import Counter
from random import Random

import pytest

from aimd_shared.control.admission.ramp import CreditMeter, Ramp
from aimd_shared.control.admission.shares import FairShares


def test_credit_is_the_area_under_a_ramp_that_levels_off():
    ramp = Ramp(10, 5, limit=20)
    assert [ramp.rate(t) for t in (0, 1, 2, 3)] == [10, 15, 20, 20]
    assert [ramp.credit(t) for t in (0, 1, 2, 3)] == [0, 12.5, 30, 50]


def test_a_ramp_that_starts_above_its_limit_is_level():
    assert Ramp(50, 5, limit=20).credit(2) == 40


@pytest.mark.parametrize("ramp", [Ramp(0, 5), Ramp(10, 5, 20), Ramp(20, 5, 20), Ramp(1e6, 1e-6)])
@pytest.mark.parametrize("elapsed", [0.001, 1, 2, 50])
def test_time_for_inverts_credit(ramp, elapsed):
    assert ramp.time_for(ramp.credit(elapsed)) == pytest.approx(elapsed)


def test_the_meter_sums_its_ramps_across_their_knees():
    ramps = [Ramp(0, 5), Ramp(10, 5, 20), Ramp(1, 8, 5), Ramp(7, 1, 7)]
    meter = CreditMeter(100.0, ramps, credit=0.25)
    for elapsed in (0.1, 0.5, 0.7, 6):
        expected = 0.25 + sum(ramp.credit(elapsed) for ramp in ramps)
        assert meter.advance(100 + elapsed) == pytest.approx(expected)


def test_the_meter_names_the_moment_a_credit_falls_due():
    assert CreditMeter(10.0, [Ramp(0, 2)], credit=0).due(4) == pytest.approx(12)


def test_the_meter_is_never_late_when_a_ramp_levels_off():
    ramp = Ramp(0, 2, limit=1)
    assert CreditMeter(0.0, [ramp], credit=0).due(4) <= ramp.time_for(4)


@pytest.mark.parametrize("seed", range(10))
def test_every_worker_stays_within_one_request_of_its_fluid_share(seed):
    random = Random(seed)
    ramps = {
        str(n): Ramp(random.uniform(0, 30), 10 ** random.uniform(-1, 2), random.choice([40, 1e9]))
        for n in range(random.randint(2, 20))
    }
    meter, shares, given = CreditMeter(0.0, ramps.values(), 0.0), FairShares(ramps, {}), Counter()
    while given.total() < 500:
        now = meter.due(1)
        if meter.advance(now) > 1 - 1e-6:
            meter.credit -= 1
            given[shares.pick(now)] += 1
            assert max(abs(given[name] - ramp.credit(now)) for name, ramp in ramps.items()) < 1 + 1e-3


@pytest.mark.parametrize("elapsed", [0.01, 1.0])
def test_dropped_credit_is_written_off_in_proportion(elapsed):
    shares = FairShares({"small": Ramp(0, 2), "large": Ramp(0, 6)}, {})
    assert shares.remainders(elapsed, unspent=0.5) == pytest.approx({"small": 0.125, "large": 0.375})

"""The choice of loads, in virtual time."""

import numpy as np
import pytest

from aimd_lab.profiling.observations import in_flight_at_arrival
from aimd_lab.profiling.steps import LoadSteps, StepResult
from aimd_lab.profiling.target import make_target
from aimd_shared.errors import SettingError
from tests.profiling.sample_logs import in_slots, times


def profile(slots, mean_s, duration_s=120, max_rate=2000, fails_above=np.inf):
    steps, now, random = LoadSteps(duration_s, max_rate, mean_s), 0.0, np.random.default_rng(0)
    while step := steps.next_step(duration_s - now):
        sent = now + np.sort(random.uniform(0, step.duration_s, max(int(step.rate * step.duration_s), 1)))
        took = in_slots(slots, sent, times(mean_s, len(sent), seed=len(steps.results)))
        crowded = np.flatnonzero(in_flight_at_arrival(sent, sent + took) >= step.most_in_flight)
        count, ending = (crowded[0], "saturated") if len(crowded) else (len(sent), "completed")
        if step.rate > fails_above:
            count, ending = 1, "errors"
        now = (sent + took)[:count].max()
        steps.add(StepResult(step, ending, sent[:count], took[:count], (), None), duration_s - now)
    return steps, now


@pytest.mark.parametrize(("slots", "mean_s"), [(1, 0.002), (4, 0.08), (2, 0.5), (100, 0.1)])
def test_it_climbs_to_saturation_and_spends_most_of_its_time_below_it(slots, mean_s):
    steps, ended_at = profile(slots, mean_s)
    steady = steps.results[steps.climbed :]
    assert steps.limit == "saturated"
    assert steps.capacity() == pytest.approx(slots / mean_s, rel=0.25)
    assert all(result.step.rate < slots / mean_s for result in steady)
    assert sum(result.step.duration_s for result in steady) > 60
    assert ended_at <= 120


def test_no_step_passes_the_highest_rate():
    steps, _ = profile(100, 0.01, max_rate=30)
    assert steps.limit == "max rate"
    assert max(result.step.rate for result in steps.results) == 30


def test_after_errors_the_load_stays_below_where_they_began():
    steps, _ = profile(100, 0.05, fails_above=70)
    assert steps.limit == "errors"
    assert [result.step.rate > 70 for result in steps.results].count(True) == 1


@pytest.mark.parametrize("host", ["shop.invalid", "shop", "shop.default.svc", "192.0.2.1", "[2001:db8::1]"])
def test_another_machine_needs_a_highest_rate(host):
    with pytest.raises(SettingError, match=r"is not this machine.*--max-rate"):
        make_target(f"http://{host}/", None, (), None, None)
    assert make_target(f"http://{host}/", None, (), None, 5).max_rate == 5


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1", "127.0.0.9", "[::1]"])
def test_this_machine_needs_none(host):
    assert make_target(f"http://{host}:8080/", None, (), None, None).max_rate == 2000

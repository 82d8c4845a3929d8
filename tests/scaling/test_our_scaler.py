"""The adaptive scaler, and the simple rivals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aimd_lab import api
from aimd_shared.control.scaling.forecast import LoadForecast
from aimd_shared.control.scaling.trend import Trend
from tests.scaling.fleets import changes, fleet, scaler, scenario


def ours(load, duration, startup=15, **options):
    scaling = {"policy": "adaptive", "startup": startup, "min": 0, "options": options}
    run = api.simulate(scenario(scaling, duration=duration, load=load, admission="pull", allocation="static"))
    return run, np.percentile(run.requests.finished - run.requests.arrived, 99)


def test_ours_learns_to_start_replicas_ahead_of_a_wave():
    def last_wave_p99(**options):
        requests = ours({"kind": "sine", "rate": 30, "amplitude": 18, "period": 300}, 700, 30, **options)[
            0
        ].requests
        return np.percentile((requests.finished - requests.arrived)[requests.arrived > 400], 99)

    assert last_wave_p99() < last_wave_p99(trend=False) / 2


def test_ours_answers_a_step_at_once_clears_its_backlog_and_sleeps_when_idle():
    run, _ = ours({"kind": "steps", "steps": [[0, 10], [30, 50], [120, 0], [250.5, 2]]}, 270)
    decisions = changes(run)
    assert decisions[0][0] == 31
    assert decisions[0][1] >= 6
    assert (run.requests.finished - run.requests.arrived)[run.requests.arrived // 10 == 11].max() < 0.2
    assert [count for _, count in decisions[-2:]] == [0, 1]
    assert decisions[-1][0] == 250.5


def test_ours_learns_not_to_chase_bursts_that_end_before_a_replica_starts():
    bursts = {"kind": "bursts", "rate": 40, "on": 10, "off": 30}
    learnt, naive = (api.analyse(ours(bursts, 400, learning=on)[0]).scaling for on in (True, False))
    assert learnt.started < 0.7 * naive.started


def levels(counts, mean):
    trend = Trend()
    return [trend.add(float(count), mean) or trend.level for count in counts]


@pytest.mark.parametrize("rate", [5, 50, 5000])
def test_a_threefold_step_is_found_within_seconds_at_any_rate(rate):
    found = levels(np.random.default_rng(1).poisson([rate] * 200 + [3 * rate] * 6), rate)
    assert np.median(np.abs(np.array(found[100:200]) - rate)) < 0.3 * rate**0.5
    assert found[-1] == pytest.approx(3 * rate, rel=0.3)


def test_a_load_that_is_noisier_than_poisson_is_not_taken_for_steps():
    counts = np.random.default_rng(1).normal(5000, 500, 400)
    assert np.std(levels(counts, 5000)[200:]) < counts.std() / 3


def test_a_stalled_driver_sees_the_same_load():
    forecast = LoadForecast(15, Trend())
    for second in (*range(1, 30), 45, 46):
        forecast.add(second, 20 * second)
    assert (forecast.now, forecast.ahead) == pytest.approx((20, 20))


def test_ours_comes_down_to_one_replica_for_a_light_load():
    assert changes(ours({"rate": 2}, 60)[0]) == [(15, 1)]
    assert changes(ours({"kind": "steps", "steps": [[0, 30], [30, 2]]}, 400)[0])[-1][1] == 1


@settings(max_examples=30)
@given(
    st.sampled_from(["adaptive", "smoothed"]),
    st.sampled_from([0, 1, 15, 600]),
    st.lists(st.tuples(st.floats(0.01, 3), st.sampled_from([0, 0, 1, 30, 10**6])), max_size=60),
)
def test_any_load_gives_a_whole_count_and_a_waiting_request_a_replica(name, startup, ticks):
    policy, now, arrived, wanted = scaler(name, least=0, startup=startup), 0.0, 0, 0
    policy.decide(fleet(0, 0))
    for span_s, count in ticks:
        now, arrived = now + span_s, arrived + count
        asked = policy.decide(fleet(now, wanted, unfinished=count, arrived=arrived)).replicas
        wanted = wanted if asked is None else min(asked, 20)
        assert type(wanted) is int
        assert wanted >= bool(count)


def test_smoothed_adds_the_backlog_to_the_rate_and_holds_the_highest():
    policy = scaler("smoothed", headroom=0.5, memory=0.1, drain=10, hold=3)
    policy.decide(fleet(0, 0))
    seen = [fleet(1, 0, arrived=400, unfinished=2000), *(fleet(now, 0, arrived=400) for now in (2, 3, 4))]
    assert [policy.decide(each).replicas for each in seen] == [8, 8, 8, 1]


def test_fixed_keeps_its_count_whatever_the_load():
    assert changes(
        api.simulate(scenario({"policy": "fixed", "options": {"replicas": 3}}, [(0, 50)], 10))
    ) == [(0, 3)]

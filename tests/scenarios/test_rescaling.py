"""A trace brought to another rate has the bursts of real traffic at that rate, and no others."""

import math

import numpy as np
import pytest

from aimd_lab.traces import read_trace
from aimd_shared.errors import SettingError
from aimd_shared.scenario.workload import Load, Sizes
from aimd_shared.workload.schedule import RequestSchedule

SECONDS = np.arange(1200)


@pytest.fixture
def replay(tmp_path):
    def of(rates, *, form="requests", sizes=None, **keys):
        """The times and sizes that come of replaying Poisson arrivals, given their rate in each second."""
        random = np.random.default_rng(5)
        counts = random.poisson(rates)
        at = np.repeat(np.arange(len(counts)), counts).astype(float)
        if form == "requests":
            at = np.sort(at + random.random(len(at)))
            at[0] = 0
        text = "at_s,size\n" + "".join(f"{time:.6f},{random.exponential():.4f}\n" for time in at)
        if form == "counts":
            text = "second,requests\n" + "".join(f"{time},{n}\n" for time, n in enumerate(counts))
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_text(text)
        load = Load.parse({"kind": "trace", "path": str(path), **keys})
        schedule = RequestSchedule(load, sizes or Sizes(), math.inf, 1, read_trace)
        times, drawn = np.array(list(schedule)).T
        assert len(times) == pytest.approx(schedule.expected_requests, abs=1)
        assert (np.diff(times) >= 0).all()
        return np.bincount(times.astype(int), drawn, minlength=int(schedule.duration_s))

    return of


@pytest.mark.parametrize("form", ["requests", "whole seconds", "counts"])
@pytest.mark.parametrize(("recorded", "wanted"), [(5, 100), (0.2, 20), (40, 4)])
def test_steady_traffic_has_the_noise_of_its_new_rate(replay, form, recorded, wanted):
    found = replay(np.full(600, recorded), form=form, rate=wanted)
    assert found.mean() == pytest.approx(wanted)
    assert found.std() == pytest.approx(math.sqrt(wanted), rel=0.1)


def test_multiplying_also_multiplies_the_noise(replay):
    assert replay(np.full(600, 5), rate=100, rescale="multiply").std() > 40


@pytest.mark.parametrize("speed", [0.5, 1.5])
def test_times_in_whole_seconds_are_no_bursts_at_another_speed(replay, speed):
    found = replay(np.full(300, 20), form="whole seconds", rate=100, speed=speed)
    assert found[:-1].std() == pytest.approx(10, rel=0.15)


def test_a_step_a_burst_and_a_silence_stay_where_they_were(replay):
    rates = np.select([SECONDS < 301, SECONDS < 555, SECONDS < 655], [5.0, 20.0, 0.0], 5.0)
    rates[901:904] = 80
    found = replay(rates, rate=10 * rates.mean(), spacing="even") / 10
    assert found[280:298] == pytest.approx(5, rel=0.25)
    assert found[304:320] == pytest.approx(20, rel=0.15)
    assert not found[555:655].any()
    assert found[901:904] == pytest.approx(80, rel=0.3)
    assert found[910:].max() < 7


def test_a_slow_wave_is_followed_without_steps(replay):
    rates = 5 + 4 * np.sin(SECONDS / 600 * 2 * np.pi)
    found = replay(rates, rate=100, spacing="even")
    assert np.sqrt(np.mean((found - 20 * rates) ** 2)) < 12
    assert np.abs(np.diff(found)).max() < 15


def test_a_rate_that_really_varies_each_second_keeps_its_variance(replay):
    rates = np.random.default_rng(1).gamma(4, 10 / 4, 1200)
    found = replay(rates, rate=5 * rates.mean(), spacing="even")
    assert found.std() == pytest.approx(5 * rates.std(), rel=0.15)


def test_copied_sizes_make_no_bursts_of_work(replay):
    work = replay(np.full(1200, 5), rate=50, sizes=Sizes(kind="trace", column="size"))
    assert work.mean() == pytest.approx(50, rel=0.02)
    assert work.std() == pytest.approx(math.sqrt(2 * 50), rel=0.1)


def test_rescale_without_a_rate_is_refused():
    with pytest.raises(SettingError, match="rescale needs the rate"):
        Load.parse({"kind": "trace", "path": "a.csv", "rescale": "multiply"})

import json
import math
from collections import Counter
from functools import partial
from itertools import islice
from statistics import fmean, pstdev

import numpy as np
import pytest

from aimd_lab.scenarios.plan import make_plan
from aimd_lab.traces import read_trace
from aimd_shared.errors import SettingError
from aimd_shared.scenario import parse_scenario
from aimd_shared.scenario.workload import Load, Sizes
from aimd_shared.workload.schedule import RequestSchedule

schedule = partial(RequestSchedule, read_trace=read_trace)

SHAPES = [
    ({"rate": 50}, lambda t: 50 + 0 * t),
    (
        {"kind": "steps", "steps": [[2, 80], [10, 0], [20, 30]]},
        lambda t: 80 * ((t >= 2) & (t < 10)) + 30 * (t >= 20),
    ),
    ({"kind": "ramp", "rate": 0, "to_rate": 100, "over": 20}, lambda t: np.minimum(5 * t, 100)),
    (
        {"kind": "ramp", "rate": 90, "to_rate": 0, "start": 5, "over": 9},
        lambda t: np.clip(140 - 10 * t, 0, 90),
    ),
    (
        {"kind": "sine", "rate": 40, "amplitude": 40, "period": 7},
        lambda t: 40 + 40 * np.sin(2 * np.pi * t / 7),
    ),
    ({"kind": "bursts", "rate": 90, "on": 2, "off": 3, "off_rate": 5}, lambda t: np.where(t % 5 < 2, 90, 5)),
]


def times(load, duration=math.inf, seed=1):
    return [at for at, _ in schedule(Load.parse(load), Sizes(), duration, seed)]


@pytest.mark.parametrize(("load", "rate_at"), SHAPES)
def test_arrivals_stay_within_one_request_of_the_integral_of_the_rate(load, rate_at):
    edges = np.linspace(0, 30, 300_001)
    due = np.cumsum(rate_at(edges[1:] - 5e-5)) * 1e-4
    found = times(load, 30)
    assert found == sorted(found)
    assert np.abs(np.searchsorted(found, edges[1:]) - due).max() <= 1.001
    assert schedule(Load.parse(load), Sizes(), 30, 1).expected_requests == len(found)


@pytest.mark.parametrize("load", [load for load, _ in SHAPES])
def test_a_load_survives_json_and_is_lazy_without_an_end(load):
    parsed = Load.parse(load)
    assert Load.parse(json.loads(json.dumps(parsed.model_dump()))) == parsed
    assert [at for at, _ in islice(schedule(parsed, Sizes(), math.inf, 1), 50)] == times(load, 30)[:50]


def test_a_load_that_falls_to_zero_ends():
    assert times({"kind": "steps", "steps": [[0, 2], [2, 0]]}) == [0, 0.5, 1, 1.5]


def test_every_burst_holds_the_same_requests_whatever_the_rounding():
    found = times({"kind": "bursts", "rate": 100, "on": 0.07, "off": 0.93}, 500)
    assert set(Counter(int(at + 1e-9) for at in found).values()) == {7}


def test_poisson_gaps_are_exponential():
    gaps = np.diff(times({"kind": "poisson", "rate": 200}, 200))
    assert gaps.mean() == pytest.approx(1 / 200, rel=0.015)
    assert (gaps > 2 / 200).mean() == pytest.approx(math.exp(-2), abs=0.006)


def test_random_spacing_keeps_the_shape():
    found = np.array(times({"kind": "bursts", "rate": 500, "on": 1, "off": 1, "spacing": "random"}, 100))
    counts = np.bincount(found.astype(int), minlength=100)
    assert not counts[1::2].any()
    assert counts[::2].mean() == pytest.approx(500, rel=0.02)
    assert counts[::2].std() > 15


@pytest.mark.parametrize(
    ("sizes", "spread"), [({"kind": "exponential"}, 1), ({"kind": "lognormal", "sigma": 0.5}, 0.533)]
)
def test_sizes_have_mean_one_and_leave_the_times_alone(sizes, spread):
    load = {"kind": "poisson", "rate": 1000}
    found, drawn = zip(*schedule(Load.parse(load), Sizes.parse(sizes), 40, 1), strict=True)
    assert fmean(drawn) == pytest.approx(1, abs=0.015)
    assert pstdev(drawn) == pytest.approx(spread, rel=0.03)
    assert list(found) == times(load, 40) != times(load, 40, seed=2)


@pytest.fixture
def trace(tmp_path):
    def write(content="at_s,tokens\n100,0\n100.25,2\n100.5,4\n102.5,6\n103.5,8\n", **keys):
        path = tmp_path / "trace.csv"
        path.write_text(content)
        return {"kind": "trace", "path": str(path), **keys}

    return write


def test_a_trace_replays_its_own_times_at_any_speed_and_in_any_window(trace):
    assert times(trace()) == [0, 0.25, 0.5, 2.5, 3.5]
    assert times(trace(speed=2)) == [0, 0.125, 0.25, 1.25, 1.75]
    assert times(trace(window=[0.5, 3.5], speed=2)) == [0, 1]
    assert times(trace(), duration=2.5) == [0, 0.25, 0.5]
    assert schedule(Load.parse(trace()), Sizes(), 2.5, 1).expected_requests == 3


def test_multiplying_each_second_is_an_option_and_keeps_the_length(trace):
    found = times(trace(rate=50, rescale="multiply"))
    assert Counter(map(int, found)) == {0: 120, 2: 40, 3: 40}
    assert found == sorted(set(found))
    assert schedule(Load.parse(trace(rate=50)), Sizes(), math.inf, 1).expected_requests == 200


def test_thinning_a_trace_keeps_the_total(trace):
    assert len(times(trace("at_s\n" + "\n".join(map(str, range(1000))), rate=0.3))) == 300


def test_counts_are_spread_over_their_intervals(trace):
    counts = "minute,requests\n0,2\n1,4\n3,1\n"
    assert times(trace(counts, spacing="even")) == [0, 30, 60, 75, 90, 105, 180]
    assert times(trace(counts, spacing="even", window=[90, 180], speed=10)) == [0, 1.5]
    assert Counter(int(at // 60) for at in times(trace(counts))) == {0: 2, 1: 4, 3: 1}


def test_a_trace_with_no_duration_runs_whole(trace):
    scenario = parse_scenario({"load": trace(), "workers": [{"alpha": 1, "beta": 0.5}]})
    assert make_plan(scenario.with_changes(seed=2)).scenario.duration == 4
    assert make_plan(scenario.with_changes(duration=2)).scenario.duration == 2


def test_a_column_of_sizes_is_brought_to_mean_one_and_kept_above_zero(trace):
    sizes = Sizes(kind="trace", column="Tokens")
    assert [size for _, size in schedule(Load.parse(trace()), sizes, 9, 1)] == [1e-6, 0.5, 1, 1.5, 2]
    scaled = [size for _, size in schedule(Load.parse(trace(rate=50, rescale="multiply")), sizes, 9, 1)]
    assert Counter(scaled) == dict.fromkeys([1e-6, 0.5, 1, 1.5, 2], 40)


def test_a_size_beyond_the_job_limit_is_refused(trace):
    load = Load.parse(trace("at_s,bytes\n" + "0,1\n" * 2000 + "1,1e9\n"))
    with pytest.raises(SettingError, match="2,001 times the mean"):
        schedule(load, Sizes(kind="trace", column="bytes"), 9, 1)


@pytest.mark.parametrize("window", [[1, 2], [50, 60]])
def test_an_empty_window_is_refused(trace, window):
    with pytest.raises(SettingError, match="holds no request"):
        times(trace(window=window))


def test_an_assumption_about_a_trace_reaches_the_run(trace):
    (warning,) = schedule(Load.parse(trace("time\n0.5\n1.25\n")), Sizes(), 9, 1).warnings
    assert "taken as seconds" in warning


def test_a_dated_trace_gives_the_date_of_second_0(trace):
    dated = Load.parse(trace("time\n2024-04-08 16:00:00\n2024-04-08 16:01:30\n", window=[60, 120]))
    assert schedule(dated, Sizes(), 9, 1).starts_at == 1712592060
    assert schedule(Load(rate=1), Sizes(), 9, 1).starts_at is None

"""A long run's requests follow the same laws as any other run's."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from aimd_lab.drivers.simulated.compiled import traffic
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.scenario import parse_scenario

EQUAL = {"time": {"kind": "equal", "mean": 0.1}}
SHAPES = {
    "constant": {"rate": 31},
    "steps": {"kind": "steps", "steps": [[20, 50], [100, 0], [200, 80], [900, 5]]},
    "ramp": {"kind": "ramp", "rate": 0, "to_rate": 80, "start": 30, "over": 200},
    "sine": {"kind": "sine", "rate": 40, "amplitude": 40, "period": 70},
    "bursts": {"kind": "bursts", "rate": 90, "on": 7, "off": 11},
}
PLAYBACKS = {
    "as recorded": {},
    "estimated": {"rate": 40},
    "multiplied": {"rate": 40, "rescale": "multiply"},
    "a fast window": {"rate": 40, "window": [70, 500], "speed": 2},
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(traffic, "BLOCK", 500)


@pytest.fixture(scope="module", params=["counts", "log"])
def trace(request, tmp_path_factory):
    """Ten minutes with an idle one, in which requests grow larger."""
    counts = [300, 320, 900, 2500, 0, 40, 60, 700, 650, 200]
    began = datetime(2026, 3, 2)
    if request.param == "counts":
        lines = [
            "time,requests,cost",
            *(f"{began + timedelta(minutes=n)},{c},{n + 1}" for n, c in enumerate(counts)),
        ]
    else:
        times = np.sort(60 * (np.repeat(range(10), counts) + np.random.default_rng(1).random(sum(counts))))
        lines = ["time,cost", *(f"{began + timedelta(seconds=at)},{at // 60 + 1:g}" for at in times)]
    path = tmp_path_factory.mktemp("trace") / "trace.csv"
    path.write_text("\n".join(lines) + "\n")
    return {
        "kind": "trace",
        "path": str(path),
        "count_column": "requests" if request.param == "counts" else "none",
    }


def plan_of(load, **more):
    duration = {} if load.get("kind") == "trace" else {"duration": 300}
    return make_plan(parse_scenario({"load": load, "service": EQUAL, **duration, **more}))


def drawn(plan, window=None):
    blocks = traffic.requests_between(plan, *(window or (0.0, plan.scenario.duration)))
    times, sizes = map(np.concatenate, zip(*blocks, strict=True))
    assert (np.diff(times) >= 0).all()
    return times, sizes


def largest_gap(first, second):
    """Between two samples' distributions, over what chance reaches once in 1,000 (Kolmogorov-Smirnov)."""
    points = np.concatenate([first, second])
    shares = [np.searchsorted(np.sort(sample), points, "right") / len(sample) for sample in (first, second)]
    return np.abs(shares[0] - shares[1]).max() / (1.95 * np.sqrt(1 / len(first) + 1 / len(second)))


@pytest.mark.parametrize("shape", SHAPES)
def test_even_arrivals_come_at_the_same_times(shape):
    plan = plan_of(SHAPES[shape])
    assert drawn(plan)[0] == pytest.approx([at for at, _ in plan.schedule], abs=1e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_random_arrivals_are_poisson_at_the_shapes_rate(shape):
    plan = plan_of(SHAPES[shape] | ({"kind": "poisson"} if shape == "constant" else {"spacing": "random"}))
    times = drawn(plan)[0]
    gaps = np.diff(traffic.expected_before(plan, times))
    assert largest_gap(gaps, np.random.default_rng(1).exponential(size=50_000)) < 1
    assert len(times) == pytest.approx(plan.schedule.expected_requests, rel=0.04)


@pytest.mark.parametrize("spacing", [{}, {"spacing": "even"}], ids=["random", "even"])
@pytest.mark.parametrize("playback", PLAYBACKS)
def test_a_trace_gives_the_same_count_times_and_sizes(trace, playback, spacing):
    plan = plan_of(trace | PLAYBACKS[playback] | spacing, sizes={"kind": "trace", "column": "cost"})
    times, sizes = drawn(plan)
    wanted_times, wanted_sizes = np.array(list(plan.schedule)).T
    assert len(times) == len(wanted_times)
    if spacing:
        assert times == pytest.approx(wanted_times)
    assert largest_gap(times, wanted_times) < 1
    assert largest_gap(np.diff(times).round(6), np.diff(wanted_times).round(6)) < 1
    assert np.abs(sizes - wanted_sizes).mean() < 0.08

    from_s, to_s = 0.3 * plan.scenario.duration, 0.8 * plan.scenario.duration
    part = drawn(plan, (from_s, to_s))[0]
    assert len(part) == pytest.approx(np.diff(traffic.expected_before(plan, [from_s, to_s]))[0], rel=0.02)
    assert largest_gap(part + from_s, times[(times >= from_s) & (times < to_s)]) < 1


@pytest.mark.parametrize("sizes", [{}, {"kind": "exponential"}, {"kind": "lognormal", "sigma": 1}])
@pytest.mark.parametrize(
    "time",
    [
        {"kind": "exponential", "mean": 0.1},
        {"kind": "lognormal", "mean": 0.1, "sigma": 0.6},
        {"kind": "quantiles", "mean": 0.3, "quantiles": [[0, 0.01], [0.9, 0.1], [1, 2]]},
    ],
)
def test_sizes_follow_the_same_law(time, sizes):
    plan = plan_of({"rate": 40}, service={"time": time}, sizes=sizes)
    assert largest_gap(drawn(plan)[1], np.array([size for _, size in plan.schedule])) < 1

"""What an HPA is told, and when."""

import pytest

from aimd_lab import api
from aimd_lab.experiments.seeds import has_random_system
from aimd_shared.errors import SettingError
from tests.scaling.fleets import changes, scenario

RPS = {"metric": "rps", "target": 5}
STEP = [(0, 10), (61, 40)]
SERVICE = {"slots": 4, "time": {"kind": "equal", "mean": 0.4}, "cpu": 0.015}


def follow(options, steps=STEP, duration=200, count=2, seed=0, **table):
    scaling = {"policy": "hpa", "options": options, **table}
    return changes(api.simulate(scenario(scaling, steps, duration, count, seed=seed)))


@pytest.mark.parametrize(("phase", "expected"), [(14, (75, 4)), (1, (90, 4))])
def test_a_tick_sees_the_last_scrape(phase, expected):
    assert follow(RPS | {"phase": phase}, duration=91)[0] == expected


def test_the_seed_draws_the_phase_and_fresh_metrics_have_none():
    assert {follow(RPS, duration=136, seed=seed, scrape=60)[0][0] for seed in range(8)} > {75, 90, 105}
    assert {follow(RPS, duration=76, seed=seed, scrape=0)[0] for seed in range(3)} == {(75, 4)}
    assert has_random_system(scenario({"policy": "hpa"}))
    assert not has_random_system(scenario({"policy": "hpa", "scrape": 0}))


@pytest.mark.parametrize("scrape", [0, 15, 60])
@pytest.mark.parametrize(
    "options",
    [
        {"target": 0.5},
        RPS,
        RPS | {"window": 300},
        RPS | {"type": "pods"},
        RPS | {"type": "pods", "window": 120},
    ],
)
def test_a_steady_load_reads_as_steady_from_the_start(options, scrape):
    assert follow(options | {"down_window": 0, "period": 5}, [(0, 20)], 150, 4, scrape=scrape) == []


def test_a_window_spreads_a_step_over_its_length():
    found = follow(RPS | {"window": 120}, [(0, 10), (60, 50)], scrape=0)
    assert found == [(75, 3), (90, 4), (105, 5), (120, 6), (135, 7), (150, 8), (165, 9), (180, 10)]


@pytest.mark.parametrize("seed", range(4))
def test_a_new_pod_counts_as_idle_until_a_whole_sample_after_it_is_ready(seed):
    """The first pods are saturated from the start, so only the new pods' readings hold back each step."""
    found = follow({"target": 0.5}, [(0, 100)], 150, seed=seed, startup=20)
    assert found[0] == (15, 4)
    assert 15 + 20 + 10 < found[1][0] <= 15 + 20 + 20 + 20 + 15 + 15


def test_a_pod_with_no_reading_counts_as_fully_busy_on_the_way_down():
    """From 2 pods to 4 at 15 s. At 30 s the first two are idle, and the others have not been scraped yet."""
    options = {"target": 0.5, "down_window": 0, "phase": 14.9}
    lagged = follow(options, [(0, 20), (10, 0.1)], 100, startup=50, scrape=15)
    fresh = follow(options, [(0, 20), (15, 0.1)], 100, startup=50, scrape=0)
    assert fresh[:2] == [(15, 4), (30, 1)]
    assert lagged[0] == (15, 4) and lagged[1][0] > 30


@pytest.mark.parametrize("scrape", [0, 15])
def test_cpu_for_warming_up_is_taken_for_load(scrape):
    def most(**table):
        found = follow({"target": 0.5}, [(0, 10), (61, 19)], 300, scrape=scrape, startup=20, **table)
        return max(count for _, count in found)

    assert most() == most(warmup={"seconds": 0, "cpu": 0.5}) == 4
    assert most(warmup={"seconds": 90, "cpu": 0.5}) > 5


def with_service(options, service=SERVICE, policy="hpa", rate=40, count=10):
    scaling = {"policy": policy, "options": options | {"down_window": 0}, "min": 1, "scrape": 0}
    load = {"kind": "steps", "steps": [[0, rate]]}
    return api.parse_scenario(
        {"duration": 100, "load": load, "service": service, "admission": "round-robin"}
        | {"workers": [{"count": count}], "scaling": scaling}
    )


def test_a_services_utilization_is_its_cpu_over_its_request():
    """40 requests a second use 0.6 cores, which is 55% of 7.3 requests of 0.15 cores."""
    assert changes(api.simulate(with_service({"target": 0.55, "request": 0.15}))) == [(15, 8)]
    assert "stops at 15%" in api.simulate(with_service({"target": 0.5}, rate=1)).warnings[0]
    with pytest.raises(SettingError, match=r"give \[service\] cpu"):
        with_service({}, SERVICE | {"cpu": 0})


def test_requests_in_a_services_slots_are_not_waiting():
    assert changes(api.simulate(with_service({"metric": "in_service", "target": 2}, rate=39))) == [(15, 8)]
    assert changes(api.simulate(with_service({"metric": "waiting", "target": 1}, rate=9, count=3))) == [
        (15, 1)
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"scrape": 0.5}, "at least 1 s"),
        ({"scrape": -1}, "scrape"),
        ({"warmup": {"cpu": 1}}, "seconds"),
        ({"options": {"window": 60}}, "utilization takes no window"),
        ({"options": {"phase": -1}}, "phase"),
    ],
)
def test_a_bad_setting_is_named(table, message):
    with pytest.raises(SettingError, match=message):
        scenario({"policy": "hpa", **table})

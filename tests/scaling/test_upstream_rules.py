"""HPA, KPA and KEDA against the values that upstream documents or tests."""

import pytest

from aimd_lab import api
from aimd_shared.control import Replica
from aimd_shared.errors import SettingError
from tests.scaling.fleets import changes, fleet, scaler, scenario

AT_ONCE = {
    "down_window": 0,
    "behavior": {"scaleUp": {"policies": [{"type": "Pods", "value": 999, "periodSeconds": 1}]}},
}


def wants(policy, current, percents=None, **seen):
    policy.decide(fleet(0, current, percents))
    count = policy.decide(fleet(15, current, percents, **seen)).replicas
    return current if count is None else count


@pytest.mark.parametrize(
    ("current", "ready", "target", "expected"),
    [
        (3, [30, 50, 70], 0.3, 5),
        (5, [10, 30, 50, 25, 25], 0.5, 3),
        (3, [51, 51, 51], 0.5, 3),
        (3, [50, 70], 0.3, 4),
        (3, [40], 0.3, 3),
        (5, [10, 30, 50], 0.5, 2),
        (10, [55] * 10, 0.5, 10),
        (10, [56] * 10, 0.5, 12),
        (10, [45] * 10, 0.5, 10),
        (10, [44] * 10, 0.5, 9),
        (4, [], 0.5, 4),
        (3, [0, 0, 0], 0.5, 1),
    ],
)
def test_hpa_on_utilization(current, ready, target, expected):
    assert wants(scaler("hpa", target=target, **AT_ONCE), current, ready) == expected


def test_utilization_is_of_the_request_and_may_pass_100_percent():
    policy = scaler("hpa", target=1.5, request=0.25, **AT_ONCE)
    assert wants(policy, 2, [75, 75]) == 4
    assert not policy.warnings
    assert "never adds" in scaler("hpa", target=0.95).warnings[0]


@pytest.mark.parametrize(
    ("options", "current", "expected"),
    [
        ({"target": 2150}, 3, 4),
        ({"target": 2867}, 5, 3),
        ({"target": 2800}, 3, 3),
        ({"target": 14334, "type": "value"}, 5, 3),
        ({"target": 4400, "type": "value"}, 1, 2),
        ({"target": 2150}, 0, 4),
    ],
)
def test_hpa_on_an_external_total_of_8600(options, current, expected):
    assert (
        wants(scaler("hpa", least=0, metric="queue", **options, **AT_ONCE), current, unfinished=8600)
        == expected
    )


@pytest.mark.parametrize(
    ("metric", "busy", "expected"), [("rps", 5, 3), ("rps", 60, 4), ("utilization", 5, 1)]
)
def test_a_replica_with_no_reading_yet_damps_the_change(metric, busy, expected):
    policy = scaler("hpa", metric=metric, type="pods", target=30 if metric == "rps" else 0.3, **AT_ONCE)
    policy.decide(fleet(0, 4, [busy] * 2))
    seen = fleet(15, 4, [busy] * 2)
    newcomers = [Replica(name, 3, 0, 300, 300) for name in "ab"]
    assert policy.decide(seen._replace(ready=[*seen.ready, *newcomers])).replicas == expected


def test_of_several_metrics_the_highest_wins_and_a_missing_one_forbids_scaling_down():
    metrics = [{"metric": "utilization", "target": 0.5}, {"metric": "queue", "target": 10}]
    assert wants(scaler("hpa", metrics=metrics, **AT_ONCE), 2, [100, 100], unfinished=70) == 7
    assert wants(scaler("hpa", metrics=metrics, **AT_ONCE), 2, [100, 100], unfinished=10) == 4
    assert wants(scaler("hpa", metrics=metrics, **AT_ONCE), 5, [], unfinished=10) == 5
    assert wants(scaler("hpa", metrics=metrics, **AT_ONCE), 5, [], unfinished=70) == 7


def follow(current, recommendations, every=15, **options):
    policy, counts = scaler("hpa", **{"behavior": {}} | options), []
    for turn, recommended in enumerate(recommendations):
        current = policy.normalise(turn * every, current, recommended)[0]
        counts.append(current)
    return counts


def limits(direction, *policies, **more):
    rows = [dict(zip(("type", "value", "periodSeconds"), policy, strict=True)) for policy in policies]
    return {direction: {"policies": rows, **more}}


def test_hpa_scales_down_to_the_most_wanted_in_300_s():
    assert follow(5, [4, 5, 3], every=60) == [4, 5, 5]
    assert follow(5, [5, 4, 3, 3, 3, 3, 3], every=60) == [5, 5, 5, 5, 5, 4, 3]


def test_hpa_scales_up_by_the_larger_of_4_pods_and_100_percent():
    assert follow(10, [50] * 3) == [20, 40, 50]
    assert follow(1, [50] * 3) == [5, 10, 20]
    assert follow(10, [50] * 4, every=5) == [20, 20, 20, 40]
    assert follow(10, [50] * 2, most=25) == [20, 25]


def test_with_no_behavior_it_at_most_doubles_and_goes_on_to_the_highest_recommendation():
    assert follow(1, [50, 2, 2, 2, 2, 2], behavior=None) == [4, 8, 16, 32, 50, 50]
    assert follow(1, [50, 2, 2], behavior={}) == [5, 5, 5]
    assert follow(10, [50] * 3, every=1, behavior=None) == [20, 40, 50]


def test_a_long_limit_on_scaling_down_sees_only_the_latest_addition():
    behavior = limits("scaleDown", ("Pods", 1, 600), stabilizationWindowSeconds=0)
    assert follow(4, [8, 10, 1], behavior=behavior) == [8, 10, 7]


def test_the_documented_scale_down_from_80_takes_the_larger_step_each_minute():
    behavior = limits("scaleDown", ("Pods", 4, 60), ("Percent", 10, 60), stabilizationWindowSeconds=0)
    assert follow(80, [10] * 5, behavior=behavior) == [72, 72, 72, 72, 64]
    assert follow(80, [10] * 9, every=60, behavior=behavior) == [72, 64, 57, 51, 45, 40, 36, 32, 28]


def test_select_policy_takes_the_smaller_step_or_none():
    behavior = limits("scaleDown", ("Percent", 10, 60), ("Pods", 5, 60), selectPolicy="Min")
    assert follow(80, [10] * 2, every=60, behavior=behavior, down_window=0) == [75, 70]
    assert follow(8, [2, 9], behavior={"scaleDown": {"selectPolicy": "Disabled"}}, down_window=0) == [8, 9]
    assert follow(8, [20, 2], behavior={"scaleUp": {"selectPolicy": "Disabled"}}, down_window=0) == [8, 2]


def test_a_small_percentage_still_adds_a_pod_and_removals_count_towards_the_period():
    assert follow(2, [9], behavior=limits("scaleUp", ("Percent", 10, 60))) == [3]
    assert follow(10, [4, 50], behavior=limits("scaleUp", ("Pods", 2, 60)), down_window=0) == [4, 12]


def test_a_scale_up_window_takes_the_least_wanted_and_never_scales_down():
    behavior = {"scaleUp": {"stabilizationWindowSeconds": 45}}
    assert follow(4, [2, 8, 7, 6, 8], behavior=behavior, down_window=0) == [2, 2, 2, 6, 6]
    assert follow(4, [4, 2, 8], behavior=behavior) == [4, 4, 4]


def test_each_direction_may_have_its_own_tolerance():
    options = {"target": 0.5, "down_window": 0, "behavior": {"scaleUp": {"tolerance": 0.01}}}
    assert wants(scaler("hpa", **options), 20, [52] * 20) == 21
    assert wants(scaler("hpa", **options), 20, [46] * 20) == 20


def test_a_new_hpa_keeps_its_count_for_the_window_and_acts_only_every_15_s():
    run = api.simulate(
        scenario({"policy": "hpa", "scrape": 0, "options": {"target": 0.5}}, [(0, 4), (331, 9)], 400, count=4)
    )
    assert changes(run) == [(300, 1), (345, 2)]


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([(0, 8, 100, 100), (0, 8, 50, 50)], [10, 5]),
        ([(0, 1, 100, 100), (0, 10, 100, 1000), (30, 10, 1, 1), (61, 10, 1, 1)], [10, 100, 100, 1]),
        ([(0, 1, 1000, 1001), (0, 10, 1000, 1001)], [10, 100]),
        ([(0, 100, 1, 1), (0, 10, 1, 1)], [10, 1]),
        ([(0, 5, 50, 90), (2, 5, 50, 91)], [5, 10]),
        ([(0, 1, 10, 20), (50, 2, 10, 40), (110, 4, 10, 10), (112, 4, 10, 10)], [2, 4, 4, 1]),
        ([(0, 2, 90, 40)], [9]),
        ([(0, 0, 1, 1), (2, 1, 0, 0)], [1, 0]),
    ],
)
def test_kpa(steps, expected):
    policy = scaler("kpa", target=10, utilization=1, max_up_rate=10, max_down_rate=10)
    assert [policy.scale(*step)[0] for step in steps] == expected


def test_kpa_by_default_aims_at_70_percent_and_at_most_halves():
    assert scaler("kpa").scale(0, 9, 700, 700)[0] == 10
    assert scaler("kpa", metric="rps").scale(0, 9, 1401, 1401)[0] == 11
    assert scaler("kpa").scale(0, 9, 1, 1)[0] == 4


def test_kpa_delays_scaling_down_and_has_an_activation_scale():
    policy = scaler("kpa", target=10, utilization=1, down_delay=30)
    assert [policy.scale(at, 4, value, value)[0] for at, value in ((0, 40), (28, 20), (30, 20))] == [4, 4, 2]
    assert [scaler("kpa", active_min=3).scale(0, 1, value, value)[0] for value in (1, 0)] == [3, 0]


def test_kpa_starts_in_panic_goes_to_zero_when_idle_and_wakes_at_the_first_request():
    run = api.simulate(
        scenario({"policy": "kpa", "startup": 5}, [(0, 2), (100, 0), (300.5, 2)], 320, count=4)
    )
    assert changes(run) == [(62, 2), (64, 1), (160, 0), (300.5, 1)]
    assert run.requests.started[run.requests.arrived == 300.5] == [305.5]


def test_keda_leaves_zero_at_a_poll_follows_the_queue_and_returns_after_the_cooldown():
    run = api.simulate(
        scenario(
            {"policy": "keda", "startup": 40, "scrape": 0}, [(0, 0), (5, 4), (15, 0), (430, 1)], 431, count=0
        )
    )
    assert changes(run) == [(30, 1), (45, 4), (60, 8), (360, 0), (450, 1)]
    assert run.admission == "pull"


def test_keda_wakes_only_above_its_activation_value_and_keeps_its_minimum():
    def count(unfinished, **options):
        return scaler("keda", **options).decide(fleet(0, 0, unfinished=unfinished)).replicas

    assert count(10, least=0, activation=10) is None
    assert count(11, least=0, activation=10, active_min=3) == 3
    assert changes(api.simulate(scenario({"policy": "keda", "min": 2}, [(0, 1), (5, 0)], 700, count=3))) == [
        (300, 2)
    ]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("hpa", {"target": 50}, "0.5 for 50%"),
        ("hpa", {"target": 0}, "target"),
        ("hpa", {"least": 0}, "min = 0 needs a metric"),
        ("hpa", {"metric": "rps"}, "needs a target"),
        ("hpa", {"metric": "utilisation"}, "did you mean 'utilization'"),
        ("hpa", {"behavior": {"scaleDown": {"window": 5}}}, "unknown field `window`"),
        ("hpa", {"metrics": [{"metric": "queue"}], "target": 1}, "in place of"),
        ("kpa", {"window": 1}, "window must be between 6"),
        ("keda", {"target": "5"}, "scaling.options.target must be a number"),
        ("adaptive", {"trend": "no"}, "true or false"),
    ],
)
def test_a_bad_option_is_named(name, options, message):
    with pytest.raises(SettingError, match=message):
        scaler(name, **options)

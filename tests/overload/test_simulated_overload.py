"""Overload in virtual time: the policies, the clients, and what the report makes of them."""

import json
from collections import Counter, deque
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aimd_lab import api
from aimd_lab.analysis import analyse
from aimd_lab.analysis.goodput import goodput
from aimd_lab.analysis.indexed import index_run
from aimd_lab.report.publish import write_report
from aimd_shared.control import ACCEPT, REFUSE, Ending, Offer, OverloadPolicy, Pressure
from aimd_shared.control.queue.expiries import Expiries, remove_from
from aimd_shared.control.registry import OVERLOAD_POLICIES, make_overload
from aimd_shared.errors import AimdError, SettingError
from aimd_shared.scenario import parse_scenario
from tests.harness import ROOT

CAPACITY = 100
OVERLOAD = api.load_scenario(ROOT / "examples/overload.toml")
STORM = api.load_scenario(ROOT / "examples/retry-storm.toml")


def at_load(rate, policy="deadline", **changes):
    load = {"kind": "poisson", "rate": rate}
    return api.simulate(OVERLOAD.with_changes(load=load, overload={"policy": policy}, **changes))


def found(run):
    return goodput(index_run(run))


@cache
def storm(policy, **client):
    return api.simulate(
        STORM.with_changes(overload={"policy": policy}, client={"timeout": 1.0, "retries": 3} | client)
    )


def answered_share(run, start, end):
    """Of the requests first sent in this time, those that some try answered in time."""
    requests = run.requests
    good = requests.id[(requests.outcome == "done") & (requests.finished - requests.scheduled <= 1)]
    first = (requests.try_number == 1) & (requests.scheduled >= start) & (requests.scheduled < end)
    return np.isin(requests.id[first], [name.partition(" ")[0] for name in good]).mean()


@pytest.mark.parametrize(
    ("times", "loop"),
    [
        (1.5, {}),
        (10, {}),
        (3, {"admission": "adaptive", "allocation": "adaptive"}),
        (4, {"sizes": {"kind": "exponential"}}),
    ],
)
def test_deadline_keeps_goodput_near_capacity_where_no_policy_loses_it(times, loop):
    assert 0.9 * CAPACITY <= found(at_load(times * CAPACITY, duration=40, **loop)).goodput <= CAPACITY
    assert found(at_load(times * CAPACITY, "none", duration=20, warmup=10, **loop)).goodput < 0.1 * CAPACITY


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_at_half_capacity_deadline_refuses_next_to_nothing_from_a_cold_start(seed):
    assert found(at_load(CAPACITY / 2, seed=seed)).refused_share < 0.001


def test_deadline_stops_trusting_rates_that_never_rise():
    slow = {"allocation": "static", "allocation_options": {"rate": 10}, "admission": "shortest-queue"}
    assert found(at_load(120, duration=30, warmup=10, **slow)).goodput > 0.9 * 40


@pytest.mark.parametrize("policy", ["codel", "concurrency"])
def test_the_rivals_work_too(policy):
    assert found(at_load(3 * CAPACITY, policy, duration=20, warmup=5)).goodput > 0.85 * CAPACITY
    assert found(at_load(CAPACITY / 2, policy, duration=30, warmup=10)).goodput > 0.85 * CAPACITY / 2


def test_retries_keep_the_system_down_after_a_spike_unless_something_stops_them():
    assert answered_share(storm("none"), 0, 18) > 0.99
    assert answered_share(storm("none"), 35, 55) < 0.01
    assert answered_share(storm("deadline"), 35, 55) > 0.99
    assert answered_share(storm("none", budget=0.1), 45, 55) > 0.9


def test_first_tries_are_open_loop_and_retries_are_bounded_and_backed_off():
    plain, retried = storm("none").requests, storm("deadline").requests
    assert np.array_equal(*(r.scheduled[r.try_number == 1] for r in (plain, retried)))
    assert plain.try_number.max() == 4
    sent = dict(zip(plain.id, plain.scheduled, strict=True))
    for number, longest_s in ((2, 0.1), (3, 0.2), (4, 0.4)):
        earlier = "" if number == 2 else f" (try {number - 1})"
        ids = plain.id[plain.try_number == number]
        pauses = [sent[name] - sent[name.partition(" ")[0] + earlier] - 1 for name in ids]
        assert -1e-9 <= min(pauses) < 0.01 * longest_s < 0.99 * longest_s < max(pauses) <= longest_s
    tries = Counter(storm("none", budget=0.1).requests.try_number > 1)
    assert 0 < tries[True] <= 0.1 * tries[False] + 10


@pytest.mark.parametrize(("load", "limit"), [(0.8, 3), (1.0, 10), (2.0, 5)])
def test_refusals_follow_the_mm1k_formula(load, limit):
    run = api.simulate(
        parse_scenario(
            {
                "duration": 300,
                "admission": "round-robin",
                "allocation": "static",
                "load": {"kind": "poisson", "rate": 100 * load},
                "sizes": {"kind": "exponential"},
                "workers": [{"alpha": 1, "beta": 0.5, "max_rate": 100}],
                "overload": {"policy": "queue-limit", "options": {"limit": limit}},
            }
        )
    )
    blocked = load**limit / sum(load**n for n in range(limit + 1))
    assert found(run).refused_share == pytest.approx(blocked, abs=0.012)


@settings(max_examples=30)
@given(
    policy=st.sampled_from(sorted(OVERLOAD_POLICIES)),
    admission=st.sampled_from(["aimd", "adaptive", "round-robin", "shortest-queue", "pull"]),
    client=st.sampled_from([None, {"timeout": 0.2}, {"timeout": 1.0, "retries": 2}]),
    event=st.sampled_from([None, "crash", "leave"]),
    scaled=st.booleans(),
    seed=st.integers(0, 100),
)
def test_every_try_ends_once_and_only_one_with_a_deadline_expires(
    policy, admission, client, event, scaled, seed
):
    scenario = {
        "duration": 6,
        "seed": seed,
        "admission": admission,
        "load": {"kind": "poisson", "rate": 60},
        "sizes": {"kind": "exponential"},
        "workers": [{"count": 2, "alpha": 20, "beta": 0.5, "max_rate": 15, "w0": 2}],
        "events": [{"at": 2, "action": event, "worker": 1}] if event else [],
        "overload": {"policy": policy if client or policy != "deadline" else "none"},
        "client": client,
        "scaling": {"policy": "kpa", "min": 0, "max": 3, "startup": 1} if scaled else None,
    }
    run = api.simulate(parse_scenario(scenario))
    analysis, requests = analyse(run), run.requests
    assert [check for check in analysis.checks if not check.passed] == []
    assert set(requests.outcome) <= ({"done", "rejected", "expired"} if client else {"done", "rejected"})
    expired = requests.select(requests.outcome == "expired")
    assert np.isnan(expired.started).all()
    if policy not in ("codel", "deadline"):
        assert (expired.finished >= expired.arrived + expired.deadline - 1e-9).all()
    assert event or scaled or analysis.verdict.explained is not False


def test_the_report_and_the_folder_give_goodput_and_each_try(tmp_path):
    api.save_run(storm("codel"), tmp_path)
    analysis = write_report(run := api.load_run(tmp_path), tmp_path)
    stored = json.loads((tmp_path / "summary.json").read_text())["results"]
    assert stored["overload"]["goodput"] == pytest.approx(found(storm("codel")).goodput, abs=0.1)
    assert stored["outcomes"]["expired"] == (run.requests.outcome == "expired").sum() > 0
    assert "What became of each try" in (tmp_path / "report.html").read_text()
    assert analysis.verdict.explained
    assert abs(analysis.steady.littles_law.error) < 0.02


def test_a_start_after_the_deadline_fails_a_check():
    run = storm("deadline")
    hasty = run.requests.with_columns(deadline=run.requests.deadline / 10)
    checks = analyse(type(run)(**vars(run) | {"requests": hasty})).checks
    assert [check.name for check in checks if not check.passed] == ["No request started after its deadline"]


class EveryOther(OverloadPolicy):
    def __init__(self, answer=ACCEPT):
        self._answers = deque([answer, REFUSE])

    def decide(self, seen, offer):
        self._answers.rotate()
        return self._answers[1]


def own_policy(**options):
    overload = {"policy": f"{__name__}:EveryOther", "options": options}
    return parse_scenario(OVERLOAD.model_dump(exclude={"client"}) | {"duration": 5, "overload": overload})


def test_a_users_policy_can_refuse_but_cannot_drop_a_request_with_no_deadline():
    outcomes = Counter(api.simulate(own_policy(answer=1e-9)).requests.outcome)
    assert set(outcomes) == {"done", "rejected"}
    assert abs(outcomes["done"] - outcomes["rejected"]) <= 1
    with pytest.raises(AimdError, match="EveryOther must answer REFUSE, ACCEPT or a number"):
        api.simulate(own_policy(answer="yes"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"client": None}, r"'deadline' needs deadlines: add a \[client\] table"),
        ({"client": {"retries": 3}}, "client.timeout is missing"),
        ({"client": {"timeout": 1, "retries": 1000}}, "client.retries must be at most 20"),
        ({"overload": {"policy": "codle"}}, "did you mean 'codel'"),
        ({"overload": {"policy": "queue-limit", "options": {"limit": 0}}}, "limit must be between 1 and"),
        ({"client": {"timeout": 1, "retries": 9}, "duration": 10_000}, "a retry storm could take the run to"),
    ],
)
def test_bad_settings_name_their_key(changes, message):
    with pytest.raises(SettingError, match=message):
        api.simulate(OVERLOAD.with_changes(**changes))


def pressure(now, unfinished):
    return Pressure(now, unfinished, 1, 100.0, 100.0, 10.0, 0.0)


def test_codel_sheds_only_after_a_whole_interval_above_its_target():
    codel, offer = make_overload("codel", {"target": 0.005, "interval": 0.1}), Offer(1.0, 1.0)
    assert codel.decide(pressure(0, 50), offer) == ACCEPT
    for waited_s in (0.5, 0.004):
        codel.on_end(0.05, Ending(waited_s, 0.6, 1.0, False))
    assert codel.decide(pressure(0.1, 50), offer) == ACCEPT
    codel.on_end(0.15, Ending(0.006, 0.6, 1.0, False))
    assert codel.decide(pressure(0.2, 50), offer) == 0.01
    assert codel.decide(pressure(0.2, 50), Offer(1.0, np.inf)) == REFUSE


def test_the_concurrency_limit_backs_off_once_a_round_trip():
    policy, offer = make_overload("concurrency", {"initial": 100, "backoff": 0.5}), Offer(1.0, 1.0)
    for now in (10.0, 10.1, 10.2):
        policy.on_end(now, Ending(0.8, 0.9, 1.0, False))
    assert [policy.decide(pressure(11, n), offer) for n in (49, 50)] == [ACCEPT, REFUSE]


def test_far_deadlines_of_served_requests_are_not_kept():
    expiries = Expiries()
    expiries.add("waiting", 5.0)
    for number in range(10_000):
        expiries.add(number, 1e6)
        expiries.discard(number)
    assert len(expiries._heap) < 100
    assert list(expiries.take_due(1e9)) == ["waiting"]


@given(st.lists(st.integers(), unique=True), st.data())
def test_removing_from_either_end_keeps_the_order(items, data):
    queue, gone = deque(items), data.draw(st.sampled_from([*items, None]))
    assert remove_from(queue, lambda item: item == gone) == (gone is not None)
    assert list(queue) == [item for item in items if item != gone]

"""How stretches of a run are judged, and which stretches of long traffic are sampled."""

from math import inf, nan

import numpy as np
import pytest

from aimd_lab import api
from aimd_lab.experiments.tuning.measures import WholeRun, stretches_of
from aimd_lab.experiments.tuning.target import TAIL_SHARES, LatencyTarget, Stretch
from aimd_lab.experiments.tuning.traffic import Traffic
from aimd_lab.scenarios.fit_error import cautious_fit
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.scenario.service import ReplicaService
from tests.tuning.manifests import SERVICE

HOUR = 3600


def stretch(intervals_s, latency_s=0.5, unserved=0, requests=1000, tail_s=()):
    return Stretch(0, 60 * len(intervals_s), requests, unserved, 100, latency_s, intervals_s, [], tail_s)


@pytest.mark.parametrize(("outside", "judged_s"), [(0, 9), (0.09, 9), (0.1, 3), (0.19, 3), (0.2, 0.6)])
def test_just_the_allowed_share_of_the_busy_intervals_may_miss(outside, judged_s):
    found = LatencyTarget(1, "p99", 60, outside).performance([stretch([9, 3, nan, nan, *[0.6] * 8])])
    assert (found.latency_s, found.outside_share) == (judged_s, 0.2)


def test_the_whole_must_meet_the_target_too_and_dropped_requests_are_no_saving():
    assert LatencyTarget(1, "p99", 60, 0.5).performance([stretch([0.1, 9], latency_s=7)]).latency_s == 7
    assert LatencyTarget(1).performance([stretch([9])]).latency_s == 0.5
    assert LatencyTarget(1).performance([stretch([0.5], unserved=1)]).latency_s == inf


def test_a_percentile_over_a_weighted_sample_is_near_that_of_all_the_requests():
    random = np.random.default_rng(1)
    calm, busy = random.exponential(0.1, 20_000), random.exponential(1.0, 5_000)
    stretches = [stretch([0], requests=len(x), tail_s=np.quantile(x, 1 - TAIL_SHARES)) for x in (calm, busy)]
    estimate_s = LatencyTarget(1).performance(stretches, [5, 1]).overall_s
    assert estimate_s == pytest.approx(np.percentile([*np.tile(calm, 5), *busy], 99), rel=0.1)


@pytest.mark.parametrize("metric", ["mean", "p50", "p99"])
def test_records_and_histograms_give_the_same_stretches_with_time_outs(metric):
    load = {"kind": "steps", "steps": [[0, 20], [30, 70], [60, 20]], "spacing": "even"}
    service = {"slots": 4, "time": {"kind": "equal", "mean": 0.08}}
    scaling = {"policy": "fixed", "options": {"replicas": 1}}
    given = {"duration": 100, "load": load, "service": service, "scaling": scaling, "client": {"timeout": 5}}
    plan = make_plan(api.parse_scenario(given))
    by_records, by_histograms = (
        stretches_of(WholeRun(LatencyTarget(1, metric), 10, (0, 40, 100), compiled)(plan))
        for compiled in (False, True)
    )
    assert by_records[1].interval_latencies_s[1] > 4
    for one, other in zip(by_records, by_histograms, strict=True):
        assert one[:5] == pytest.approx(other[:5], rel=0.01)
        assert one.latency_s == pytest.approx(other.latency_s, rel=0.02)
        assert one.interval_latencies_s == pytest.approx(other.interval_latencies_s, rel=0.02)
        assert one.interval_replicas == pytest.approx(other.interval_replicas)


def test_the_sample_has_the_one_spike_and_weighs_each_window_by_those_like_it():
    steps = [[hour * HOUR, 20 + hour % 24] for hour in range(120)]
    steps[50:51] = [[50 * HOUR, 22], [50 * HOUR + 600, 300], [50 * HOUR + 720, 22]]
    steps[102] = [100 * HOUR, 5000]
    given = {"duration": 120 * HOUR, "load": {"kind": "steps", "steps": steps}, "service": SERVICE}
    plan = make_plan(api.parse_scenario(given | {"scaling": {"policy": "hpa"}}))
    traffic = Traffic(plan, LatencyTarget(1, "p99", 60, 0.01), None)
    sample = traffic.sample
    assert traffic.split_s == 84 * HOUR
    assert 100 in sample.windows and max(sample.windows) < 168 and len(sample.windows) <= 16
    assert traffic.peak_replicas < 10, "the held-out spike must not steer the search"

    tail_s = [0.5] * len(TAIL_SHARES)
    by_window = {n: stretch([9 if n == 100 else 0.5] * 30, tail_s=tail_s) for n in sample.windows}
    estimate = sample.estimate(by_window)
    assert (estimate.seconds, estimate.outside_share) == pytest.approx((84 * HOUR, 1 / 168))

    absent = next(number for number in range(168) if number not in sample.windows)
    sample.add_where_missed(stretch([2 if minute // 30 == absent else 0.5 for minute in range(84 * 60)]))
    assert set(sample.windows) == {*by_window, absent}


@pytest.mark.parametrize(
    ("slots", "cpu", "more_cpu"), [(4, 0.003, False), (100, 0.008, True), (1, 0.08, True)]
)
def test_the_margin_is_slower_with_whichever_cpu_is_worse(slots, cpu, more_cpu):
    fit = {"requests": 1000, "mean_error": 0.05, "cpu_error": 0.1, "highest_rate": 10}
    cautious = cautious_fit(ReplicaService.parse(SERVICE | {"slots": slots, "cpu": cpu, "fit": fit}))
    assert cautious.time.mean_s == pytest.approx(0.08 * 1.103, rel=0.001)
    assert cautious.cpu > 1.1 * cpu if more_cpu else cautious.cpu < 0.85 * cpu

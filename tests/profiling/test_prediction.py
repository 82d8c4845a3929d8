"""A profiled scenario's intervals and warnings."""

import re

import pytest

from aimd_lab import api
from aimd_lab.drivers.simulated import repeats

TIME = {"kind": "quantiles", "quantiles": [[0.0, 0.02], [0.5, 0.07], [0.99, 0.2], [1.0, 0.3]], "mean": 0.08}


@pytest.fixture(autouse=True)
def few_repeats(monkeypatch):
    monkeypatch.setattr(repeats, "_REQUESTS_IN_ALL_REPEATS", 40_000)


def scenario(rate, count=1, duration=100, **fit):
    fit = {"requests": 100_000, "mean_error": 0.0, "highest_rate": 40} | fit
    return api.parse_scenario(
        {
            "duration": duration,
            "load": {"kind": "poisson", "rate": rate},
            "workers": [{"count": count}],
            "service": {"slots": 4, "time": TIME, "fit": fit},
        }
    )


def analysed(*arguments, **more):
    return api.analyse(api.simulate(scenario(*arguments, **more)))


def test_the_interval_holds_a_service_that_is_as_far_off_as_the_fit_may_be():
    slower = scenario(35).model_dump()["service"] | {"time": TIME | {"mean": 0.087}, "fit": None}
    truth_s = api.analyse(
        api.simulate(scenario(35).with_changes(service=slower, duration=1000))
    ).service.p50_s
    exact, uncertain = (analysed(35, mean_error=error).prediction.p50_s for error in (0.0, 0.06))
    assert exact.low < exact.middle < exact.high < truth_s
    assert uncertain.low < truth_s < uncertain.high


def test_the_interval_of_a_cost_holds_a_cpu_that_is_as_far_off_as_its_own_error(monkeypatch):
    monkeypatch.setattr(repeats, "_REQUESTS_IN_ALL_REPEATS", 0)

    def scaled(cpu, **fit):
        given = scenario(30, count=10, duration=200, **fit)
        options = {"target": 0.5, "request": 0.018, "down_window": 15}
        service = given.service.model_dump() | {"cpu": cpu}
        return api.analyse(
            api.simulate(given.with_changes(service=service, scaling={"policy": "hpa", "options": options}))
        )

    truth = scaled(0.0025).scaling.replica_seconds
    exact, uncertain = (scaled(0.003, cpu_error=error).prediction.replica_seconds for error in (0.0, 0.25))
    assert uncertain.low < truth < exact.low


def test_with_a_price_the_prediction_opens_with_money():
    priced = scenario(20, count=2, duration=30, mean_error=0.03).with_changes(scaling={"price": 3600.0})
    assert ", at a cost of 60." in api.run(priced).findings[0]


def test_a_sweep_of_replicas_answers_for_each_count_and_warns_of_each_thing_once(tmp_path):
    given = scenario(135, duration=10, mean_error=0.15)
    result = api.sweep(
        given, {"rate": [135], "workers": [2, 3, 4]}, metric="p99", target=0.4, jobs=1, out=tmp_path
    )
    assert re.match(
        r"At rate = 135, expect p99 .* with 2 replicas, .* with 3 and .* with 4", result.findings[0]
    )
    assert sum("workers = 2" in line and "It is saturated" in line for line in result.warnings) == 1
    page = (tmp_path / "sweep.html").read_text()
    assert "unanswered after 400 ms" in page and ">capacity<" not in page
    middle, low, high = (
        float(each.replace(",", ""))
        for each in re.findall(r">([\d,.]+) \(([\d,.]+) to ([\d,.]+)\)<", page)[-1]
    )
    assert 0 < middle - low < high - middle and low > 0


def test_a_saved_run_keeps_its_prediction(tmp_path):
    run = api.simulate(scenario(20, duration=30, mean_error=0.03))
    api.save_run(run, tmp_path)
    assert api.write_report(api.load_run(tmp_path), tmp_path).prediction == api.analyse(run).prediction
    assert "Expect the real service" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("rate", "count", "fit", "said"),
    [
        (30, 1, {}, []),
        (90, 3, {}, []),
        (135, 3, {}, ["near saturation"]),
        (60, 1, {}, ["It is saturated", "outside what was measured"]),
        (30, 1, {"highest_rate": 10}, ["outside what was measured"]),
        (30, 1, {"fits": False}, ["did not fit"]),
        (30, 1, {"slots_known": False}, ["lower bound"]),
    ],
)
def test_it_says_when_not_to_trust_it(rate, count, fit, said, monkeypatch):
    monkeypatch.setattr(repeats, "_REQUESTS_IN_ALL_REPEATS", 0)
    warnings = analysed(rate, count, 40, **fit).warnings
    assert len(warnings) == len(said), warnings
    assert all(words in warning for words, warning in zip(said, warnings, strict=True))


def test_a_sweeps_intervals_include_the_fits_error():
    def interval_s(error):
        swept = api.sweep(
            scenario(30, duration=60, mean_error=error),
            {"workers": [2]},
            replications=3,
            metric="p50_s",
            jobs=1,
        )
        return swept.as_dict()["p50_s_interval"][0]

    assert interval_s(0.1) > 0.15 * 0.07 > interval_s(0.0)

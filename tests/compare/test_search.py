from math import inf, log

import pytest

from aimd_lab.experiments.search.bayesian import BayesianSearch, Score
from aimd_lab.experiments.search.settings import parse_values
from aimd_shared.control.ranges import Choice, Range


def searched(knobs, measure, tries):
    search, asked = BayesianSearch(knobs), []
    while len(asked) < tries and (setting := search.ask()) is not None:
        asked.append(setting)
        search.tell(setting, Score(*measure(**setting)))
    return search.best(), asked


def test_it_spends_up_to_a_limit_and_no_further():
    best, _ = searched({"spare": Range(0.0, 1.0)}, lambda spare: (-log(spare + 0.01), [spare - 0.17]), 8)
    assert 0.16 <= best["spare"] <= 0.17


def test_it_finds_an_optimum_among_several_knobs_and_a_choice():
    def measure(spare, window, feed):
        return -3 * spare + log(window / 3) ** 2 / 4 + (feed != "pull"), [spare - 0.3]

    knobs = {"spare": Range(0.0, 1.0), "window": Range(0.1, 1000.0), "feed": Choice(("pull", "push"))}
    best, _ = searched(knobs, measure, 24)
    assert measure(**best)[0] < -0.8
    assert best["spare"] <= 0.3


def test_whole_numbers_are_each_tried_once_and_a_failed_run_never_wins():
    best, asked = searched({"count": Range(1, 5)}, lambda count: (inf if count < 3 else count, []), 20)
    assert sorted(setting["count"] for setting in asked) == [1, 2, 3, 4, 5]
    assert best == {"count": 3}


def test_with_nothing_within_the_limit_the_nearest_is_best():
    best, _ = searched({"spare": Range(0.2, 1.0)}, lambda spare: (-spare, [spare - 0.1]), 8)
    assert best["spare"] == pytest.approx(0.2, abs=0.01)


def test_zero_to_one_is_a_fraction_unless_it_counts_replicas():
    assert parse_values("headroom", "0..1").value_at(0.3) == 0.3
    assert [parse_values("min", "0..1").value_at(place) for place in (0.3, 0.8)] == [0, 1]

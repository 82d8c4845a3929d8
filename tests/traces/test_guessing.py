"""Files that invite a wrong guess: each is read rightly, or with a word about the doubt."""

from datetime import timedelta

import pytest

from aimd_shared.errors import SettingError
from tests.traces.exports import COUNTS, EPOCH, FAILED, ISO, RATES, SERVED, START, counter, table, zipped

N = len(COUNTS)
DAYS = [START.date() + timedelta(days=n) for n in range(3 * N)]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("weekday", [day.weekday() for day in DAYS]),
        ("shift", ["early", "late"] * len(DAYS)),
        ("release", ["v1"] * 20 + ["v2"] * 30),
    ],
)
def test_a_column_that_takes_turns_does_not_split_counts(read, name, values):
    trace = read(table(f"date,requests,{name}", DAYS, COUNTS * 3, values))
    assert (list(trace.counts), trace.interval_s) == (COUNTS * 3, 86_400)


@pytest.mark.parametrize("name", ["pid", "host"])
@pytest.mark.parametrize("values", [[7, 8] * N, [7] * 6 + [8] * N], ids=["in turn", "one after the other"])
def test_one_counter_is_not_added_to_itself(read, name, values):
    labels = values if name == "pid" else [f"web{n}" for n in values]
    assert list(read(table(f"time,{name},requests_total", ISO, labels, counter(COUNTS))).counts) == COUNTS


def test_two_counters_that_are_read_in_turn_stay_two(read):
    totals = [base + 30 * n for n in range(6) for base in (500, 90_000)]
    assert read(table("time,pid,requests_total", ISO, [7, 8] * 6, totals)).requests == 2 * 5 * 30


def test_a_counter_that_takes_over_from_a_lower_one_is_no_burst(read):
    content = table("time,build,requests_total", ISO, list("aaaaabbbbb"), [*range(5), *range(9000, 9005)])
    assert read(content).requests == 8


def test_rates_in_turn_are_a_warning(read):
    (warning,) = read(table("time,path,rps", ISO, ["/a", "/b"] * N, RATES)).warnings
    assert "their sum" in warning


@pytest.mark.parametrize(
    "header", ["requests,errors,rps", "y,unique_visitors,bounce_rate", "views,visitors,sessions"]
)
def test_all_adds_no_unlike_measures(read, header):
    trace = read(table(f"time,{header}", ISO, COUNTS, FAILED, RATES), count_column="all")
    assert list(trace.counts) == COUNTS and "only" in trace.warnings[0]


def test_all_warns_of_a_column_that_may_be_a_service_or_a_measure(read):
    trace = read(table("time,cart,users", ISO, SERVED, FAILED), count_column="all")
    assert list(trace.counts) == COUNTS and "'users' may count something other" in trace.warnings[0]


def test_a_status_column_of_codes_is_still_no_series(read):
    content = table("time,cart,status", ISO, COUNTS, [200, 503] * N)
    assert list(read(content, count_column="all").counts) == COUNTS


@pytest.mark.parametrize("totals", [[100, 150, 210, 20, 70], [9000, 9040, 12], [0, 31, 49, 93, 18, 62]])
def test_a_very_short_counter_that_restarts_is_a_warning(read, totals):
    (warning,) = read(table("time,requests", ISO, totals)).warnings
    assert "--count-kind total" in warning


@pytest.mark.parametrize(
    "content",
    [
        " [1] 31 18 44 97 120\n [6] 64 7 1 52 83\n[11] 29 38 71 15\n",
        "[31 18 44 97 120 64 7 1\n 52 83 29 38 71 15]",
    ],
)
def test_counts_as_r_and_numpy_print_them_are_one_series(read, content):
    assert list(read(content, time_column="none", interval=60).counts) == COUNTS


HEADINGS = {"times": ISO[:N], "epoch": list(map(str, EPOCH[:N])), "numbers": [str(n + 1) for n in range(N)]}


@pytest.mark.parametrize("kind", HEADINGS)
@pytest.mark.parametrize("place", [0, 1, 7, N - 2, N - 1])
@pytest.mark.parametrize("damage", ["", "#REF!", "2024-13-45x"])
def test_a_damaged_heading_of_an_interval_is_named(read, kind, place, damage):
    headings = [*HEADINGS[kind][:place], damage, *HEADINGS[kind][place + 1 :]]
    content = table(",".join(["name", *headings]), ["a", "b"], *zipped(SERVED, FAILED))
    try:
        said = " ".join(read(content, count_column="all", interval=60).warnings)
    except SettingError as error:
        said = str(error)
    assert f"column {place + 2} " in said

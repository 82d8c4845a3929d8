"""Fetches a query's history from Prometheus, and writes it as a trace that needs no options."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import TextIO

import httpx

from aimd_shared.errors import SettingError
from aimd_shared.workload.traces.prometheus.api import RangeQuery, connect, fetch_series
from aimd_shared.workload.traces.prometheus.steps import at_scrape_times, counter_steps, rate_steps
from aimd_shared.workload.traces.series.kinds import KindEvidence, is_selector, kind_of_query, settle_kind
from aimd_shared.workload.traces.series.points import Series
from aimd_shared.workload.traces.series_kind import TOTAL, KindName, SeriesKind
from aimd_shared.workload.traces.sheet import listed
from aimd_shared.workload.traces.source import MAX_LINES

__all__ = ["RangeQuery", "fetch_trace"]


def fetch_trace(
    url: str,
    query: RangeQuery,
    file: TextIO,
    kind: KindName | None = None,
    token: str | None = None,
    headers: Sequence[str] = (),
) -> list[str]:
    """Writes the trace to `file`, and returns warnings."""
    if not 2 <= query.steps <= MAX_LINES:
        raise SettingError(
            f"--last must be between 2 and {MAX_LINES:,} times --step, which is {query.step_s:g} s"
        )
    warnings: list[str] = []
    with connect(url, token, headers) as http:
        series = fetch_series(http, query, warnings)
        settled = _kind_of(series, query, kind, warnings)
        if settled == TOTAL:
            counts = counter_steps(series, _scrapes(http, query, series), query.step_s, warnings)
        else:
            counts = rate_steps(series, settled, query.step_s, warnings)
    if not any(counts.values()):
        raise SettingError("the query counts no request in that time")
    if len(counts) < 0.9 * query.steps:
        warnings.append(
            f"Prometheus has data for only {len(counts) * query.step_s:,g} s "
            f"of the {query.last_s:,.10g} s asked for"
        )
    _write(file, query, counts)
    return warnings


def _kind_of(
    series: list[Series], query: RangeQuery, given: KindName | None, warnings: list[str]
) -> SeriesKind:
    largest = max(series, key=lambda one: sum(one.values))
    names = list(dict.fromkeys(one.labels.get("__name__", "") for one in series))
    if len(names) > 1:
        raise SettingError(f"the query matches several metrics, {listed(names)}; narrow it to one")
    stated = kind_of_query(query.promql) or kind_of_query(names[0] + "{}")
    return settle_kind(KindEvidence("the answer", largest.values, stated, False, False), given, warnings)


def _scrapes(http: httpx.Client, query: RangeQuery, series: list[Series]) -> list[Series | None]:
    """A range query gives the latest value at each step, but not when that was scraped. This asks when."""

    def key(one: Series) -> frozenset[tuple[str, str]]:
        return frozenset(label for label in one.labels.items() if label[0] != "__name__")

    stamps = {}
    if is_selector(query.promql):
        # If the server will not say, the scrapes are told from when the values change.
        with suppress(SettingError):
            answer = fetch_series(http, replace(query, promql=f"timestamp({query.promql})"), [])
            stamps = {key(one): one for one in answer}
    return [at_scrape_times(one, stamps.get(key(one)), query.start_s) for one in series]


def _write(file: TextIO, query: RangeQuery, counts: dict[int, float]) -> None:
    """Every step has a row, so that the file alone gives the interval."""
    is_whole = float(query.step_s).is_integer() and float(query.start_s).is_integer()
    # With no quotes or commas, the query cannot be taken for cells.
    file.write(f"# {' '.join(query.promql.replace(',', ' ').replace(chr(34), chr(39)).split())}\n")
    file.write("time,requests_per_second\n")
    for step in range(min(counts), max(max(counts), min(counts) + 1) + 1):
        moment = datetime.fromtimestamp(round(query.start_s + step * query.step_s, 3), UTC)
        time = moment.isoformat(timespec="seconds" if is_whole else "milliseconds")
        file.write(f"{time},{counts.get(step, 0) / query.step_s:.12g}\n")

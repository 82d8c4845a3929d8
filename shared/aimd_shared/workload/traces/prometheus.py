"""Fetches a query's history from Prometheus, and writes it as a trace that needs no options."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TextIO

import httpx

from aimd_shared.errors import AimdError, SettingError
from aimd_shared.workload.traces.formats.monitoring import series_name
from aimd_shared.workload.traces.series.adding import Counts, Series, add_up
from aimd_shared.workload.traces.series.kinds import KindEvidence, kind_of_query, settle_kind
from aimd_shared.workload.traces.series_kind import TOTAL, KindName
from aimd_shared.workload.traces.sheet import listed
from aimd_shared.workload.traces.source import MAX_LINES

PAGE_POINTS = 10_000
"""Prometheus answers with at most 11,000 points of a series."""
_TIMEOUT_S = 130
"""A little over Prometheus's own limit on a query, so that its error arrives."""
_TOO_LARGE = ("exceeded maximum resolution", "too many samples", "exceeds the limit")


@dataclass(frozen=True)
class RangeQuery:
    promql: str
    end_s: float
    last_s: float
    step_s: float


def fetch_trace(
    url: str, query: RangeQuery, file: TextIO, kind: KindName | None = None, token: str | None = None
) -> list[str]:
    """Writes the trace to `file`, and returns warnings."""
    points = math.floor(query.last_s / query.step_s + 1e-9)
    if not 2 <= points <= MAX_LINES:
        raise SettingError(
            f"--last must be between 2 and {MAX_LINES:,} times --step, which is {query.step_s:g} s"
        )
    warnings: list[str] = []
    with _client(url, token) as http:
        series = _fetch(http, query, points, warnings)
    largest = max(series, key=lambda one: sum(one.values))
    names = list(dict.fromkeys(one.labels.get("__name__", "") for one in series))
    if len(names) > 1:
        raise SettingError(f"the query matches several metrics, {listed(names)}; narrow it to one")
    stated = kind_of_query(query.promql) or kind_of_query(names[0] + "{}")
    settled = settle_kind(KindEvidence("the answer", largest.values, stated, False, False), kind, warnings)
    for one in series:
        one.kind = settled
        if settled != TOTAL:
            # Each value tells of the step before its time, so the first lies before the span.
            skipped = one.times[0] == 0
            one.times, one.values = one.times[skipped:], one.values[skipped:]
            for index in range(len(one.times)):
                one.times[index] -= query.step_s
    series = [one for one in series if len(one.times) > (settled == TOTAL)]
    counts = add_up(series, query.step_s, [], warnings) if series else None
    if not counts or not any(counts.counts):
        raise SettingError("the query counts no request in that time")
    covered_s = counts.times[-1] + query.step_s - counts.times[0]
    if covered_s < 0.9 * points * query.step_s:
        warnings.append(
            f"Prometheus has data for only {covered_s:,g} s of the {query.last_s:,.10g} s asked for"
        )
    _write(file, query, query.end_s - points * query.step_s, counts)
    return warnings


def _client(url: str, token: str | None) -> httpx.Client:
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise SettingError(f"--prometheus is not a URL: {error}") from None
    if address.scheme not in ("http", "https") or not address.host:
        raise SettingError("--prometheus must be an http or https URL, such as http://localhost:9090")
    if token and not (token.isascii() and token.isprintable()):
        raise SettingError("--prometheus-token must be printable ASCII")
    # People paste the address of the page that they were looking at, or of the API.
    root = address.path.rstrip("/")
    for page in ("/graph", "/query", "/query_range", "/api/v1"):
        root = root.removesuffix(page)
    return httpx.Client(
        base_url=address.copy_with(path=root or "/", query=None, fragment=None, userinfo=b""),
        auth=(address.username, address.password) if address.username else None,
        headers={"Authorization": f"Bearer {token}"} if token else {},
        timeout=httpx.Timeout(_TIMEOUT_S, connect=10),
        trust_env=address.host not in ("localhost", "127.0.0.1", "::1"),
    )


def _fetch(http: httpx.Client, query: RangeQuery, points: int, warnings: list[str]) -> list[Series]:
    """Times count from the start of the span."""
    start_s = query.end_s - points * query.step_s
    found: dict[str, Series] = {}
    held = unusable = 0
    for answer in _pages(http, query, start_s, points):
        warnings += [
            text for note in answer.get("warnings", ()) if (text := f"Prometheus: {note}") not in warnings
        ]
        for result in answer["data"]["result"]:
            if "values" not in result:
                raise SettingError("the query gives histograms; count their requests with histogram_count()")
            name = series_name(result["metric"])
            series = found.setdefault(name, Series(name, result["metric"]))
            for time, text in result["values"]:
                if not math.isfinite(value := float(text)):
                    unusable += 1
                elif value < 0:
                    raise SettingError(f"the query gives {text}, and requests cannot be fewer than 0")
                else:
                    series.times.append(round((time - start_s) / query.step_s) * query.step_s)
                    series.values.append(value)
            if (held := held + len(result["values"])) > MAX_LINES:
                raise SettingError(
                    f"the query gives over {MAX_LINES:,} points; put it in sum(), or raise --step"
                )
    if unusable:
        warnings.append(f"{unusable:,} points are not numbers, and were left out")
    if not (usable := [series for series in found.values() if series.times]):
        raise SettingError(
            "the query gives no numbers in that time; "
            "check its names, and that a rate's window holds two scrapes"
        )
    return usable


def _pages(http: httpx.Client, query: RangeQuery, start_s: float, points: int) -> Iterator[dict[str, Any]]:
    first, size, where = 0, PAGE_POINTS, str(http.base_url).rstrip("/")
    while first <= points:
        last = min(first + size - 1, points)
        times = {name: f"{start_s + n * query.step_s:.3f}" for name, n in (("start", first), ("end", last))}
        try:
            response = http.get(
                "api/v1/query_range",
                params={"query": query.promql, "step": f"{query.step_s:.10g}", **times},
            )
        except httpx.HTTPError as error:
            raise AimdError(f"cannot reach Prometheus at {where}: {error or type(error).__name__}") from None
        answer = _answer_in(response, where)
        if answer["status"] == "success":
            yield answer
            first = last + 1
        elif last > first and any(words in str(answer.get("error")) for words in _TOO_LARGE):
            size = (last - first + 1) // 2
        else:
            raise SettingError(f"Prometheus refused the query: {answer.get('error')}")


def _answer_in(response: httpx.Response, where: str) -> dict[str, Any]:
    if response.status_code in (401, 403):
        raise SettingError(
            f"{where} answered {response.status_code}; give --prometheus-token, or user:password@ in the URL"
        )
    try:
        answer: dict[str, Any] = response.json()
        if answer["status"] == "error" or answer["data"]["resultType"] == "matrix":
            return answer
    except (ValueError, LookupError, TypeError):
        pass
    moved = f", and points to {response.headers['location']}" if response.has_redirect_location else ""
    raise SettingError(
        f"{where} did not answer as Prometheus does: its status is {response.status_code}{moved}"
    )


def _write(file: TextIO, query: RangeQuery, start_s: float, counts: Counts) -> None:
    """Every step has a row, so that the file alone gives the interval."""
    by_step = {round(time / query.step_s): n for time, n in zip(counts.times, counts.counts, strict=True)}
    precision = (
        "seconds" if float(query.step_s).is_integer() and float(start_s).is_integer() else "milliseconds"
    )
    # With no quotes or commas, the query cannot be taken for cells.
    file.write(f"# {' '.join(query.promql.replace(',', ' ').replace(chr(34), chr(39)).split())}\n")
    file.write("time,requests_per_second\n")
    for step in range(min(by_step), max(max(by_step), min(by_step) + 1) + 1):
        moment = datetime.fromtimestamp(round(start_s + step * query.step_s, 3), UTC)
        file.write(f"{moment.isoformat(timespec=precision)},{by_step.get(step, 0) / query.step_s:.12g}\n")

"""Prometheus's HTTP API, which Mimir, Thanos and VictoriaMetrics share: range queries, in pages."""

import math
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import httpx

from aimd_shared.errors import AimdError, SettingError, shown
from aimd_shared.runtime.retry_after import retry_after_s
from aimd_shared.workload.traces.formats.monitoring import series_name, warnings_in
from aimd_shared.workload.traces.series.points import Series
from aimd_shared.workload.traces.source import MAX_LINES

PAGE_POINTS = 10_000
"""Prometheus answers with at most 11,000 points of a series."""
_TIMEOUT_S = 130
"""A little over Prometheus's own limit on a query, so that its error arrives."""
_TOO_LARGE = ("exceeded maximum resolution", "too many samples", "exceeds the limit")
_RETRY_PAUSES_S = (0.5, 1, 2, 4, 8)
"""Between tries at a busy server, unless it says how long to wait."""
_LONGEST_PAUSE_S = 60
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+) *: *([ -~]*)", re.ASCII)


@dataclass(frozen=True)
class RangeQuery:
    promql: str
    end_s: float
    last_s: float
    step_s: float

    @property
    def steps(self) -> int:
        return math.floor(self.last_s / self.step_s + 1e-9)

    @property
    def start_s(self) -> float:
        return self.end_s - self.steps * self.step_s


def connect(url: str, token: str | None, headers: Sequence[str]) -> httpx.Client:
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
        headers=[*([("Authorization", f"Bearer {token}")] if token else []), *map(_header, headers)],
        timeout=httpx.Timeout(_TIMEOUT_S, connect=10),
        trust_env=address.host not in ("localhost", "127.0.0.1", "::1"),
    )


def _header(text: str) -> tuple[str, str]:
    if not (match := _HEADER.fullmatch(text.strip())):
        # The text is not repeated, since it may be a secret.
        raise SettingError("--header takes 'Name: value' in printable ASCII, such as 'X-Scope-OrgID: shop'")
    return match[1], match[2]


def fetch_series(http: httpx.Client, query: RangeQuery, warnings: list[str]) -> list[Series]:
    """Times are seconds from the query's start."""
    found: dict[str, Series] = {}
    held = unusable = 0
    for answer in _pages(http, query):
        warnings += [text for text in warnings_in(answer) if text not in warnings]
        for result in answer["data"]["result"]:
            if "values" not in result:
                raise SettingError("the query gives histograms; count their requests with histogram_count()")
            name = series_name(result["metric"])
            series = found.setdefault(name, Series(name, result["metric"]))
            for at, text in result["values"]:
                if not math.isfinite(value := float(text)):
                    unusable += 1
                elif value < 0:
                    raise SettingError(f"the query gives {text}, and requests cannot be fewer than 0")
                else:
                    series.times.append(round((at - query.start_s) / query.step_s) * query.step_s)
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


def _pages(http: httpx.Client, query: RangeQuery) -> Iterator[dict[str, Any]]:
    first, size = 0, PAGE_POINTS
    where = str(http.base_url).rstrip("/")
    while first <= query.steps:
        last = min(first + size - 1, query.steps)
        start, end = (f"{query.start_s + step * query.step_s:.3f}" for step in (first, last))
        asked = {"query": query.promql, "step": f"{query.step_s:.10g}", "start": start, "end": end}
        response = _get_patiently(http, asked, where)
        answer = _answer_in(response, where)
        if answer["status"] == "success":
            yield answer
            first = last + 1
        elif last > first and any(words in str(answer.get("error")) for words in _TOO_LARGE):
            size = (last - first + 1) // 2
        else:
            raise SettingError(f"Prometheus refused the query: {str(answer.get('error'))[:500]!r}")


def _get_patiently(http: httpx.Client, asked: dict[str, str], where: str) -> httpx.Response:
    pauses_s = iter(_RETRY_PAUSES_S)
    while True:
        try:
            response = http.get("api/v1/query_range", params=asked)
        except httpx.HTTPError as error:
            raise AimdError(f"cannot reach Prometheus at {where}: {error or type(error).__name__}") from None
        # Prometheus's own 503, which is JSON, means that the query timed out. It would do so again.
        is_gateway_fault = response.status_code in (502, 503, 504) and not response.text.startswith("{")
        if response.status_code != 429 and not is_gateway_fault:
            return response
        if (pause_s := next(pauses_s, None)) is None:
            raise AimdError(
                f"{where} answered {response.status_code} to {len(_RETRY_PAUSES_S) + 1} tries in a row: "
                f"{shown(response.text.strip())}; try again later, or ask for less"
            )
        asked_s = retry_after_s(response.headers)
        time.sleep(pause_s if asked_s is None else min(asked_s, _LONGEST_PAUSE_S))


def _answer_in(response: httpx.Response, where: str) -> dict[str, Any]:
    if response.status_code in (401, 403):
        raise SettingError(
            f"{where} answered {response.status_code}, {shown(response.text.strip())}; "
            "give --prometheus-token, user:password@ in the URL, "
            "or a --header such as Mimir's 'X-Scope-OrgID: TENANT'"
        )
    try:
        answer: dict[str, Any] = response.json()
        if answer["status"] == "error" or answer["data"]["resultType"] == "matrix":
            return answer
    except (ValueError, LookupError, TypeError):
        pass
    moved = f", and points to {response.headers['location']}" if response.has_redirect_location else ""
    is_plain = response.headers.get("content-type", "").startswith("text/plain") and response.text.strip()
    text = f", with {shown(response.text.strip())}" if is_plain else ""
    raise SettingError(
        f"{where} did not answer as Prometheus does: its status is {response.status_code}{text}{moved}"
    )

"""Access logs of web servers, proxies and load balancers, with a line of text for each request."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import islice
from typing import Literal, NamedTuple

from aimd_shared.workload.traces.sheet import SAMPLE_ROWS, Rows, Sheet, Skip
from aimd_shared.workload.traces.source import Source

_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z| ?[+-]\d\d:?\d\d)?"
_BRACKETED = re.compile(rf"(?:^| )\[(\d\d?/\w{{3}}/\d{{4}}[: ][^\]]{{8,24}}|{_ISO})\] ")
_BEFORE_REQUEST = re.compile(rf'(?:^| )({_ISO}) (?=[^"]{{0,500}}"(?:[A-Z]{{3,7}}|- -) )')
_UWSGI = re.compile(r" \[(\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4})\] (?=\S+ \S* ?=> generated )")
_RESPONSE = re.compile(r'" (?:status: )?(\d{3}) +(?:len: )?(\d+|-)(?: |$)')
_CREATED = re.compile(rf'" (?:-?\d+|-) ({_ISO})(?: "|$)')
"""An Application Load Balancer's line starts with the response's time, and has the request's further on."""
_SURE = re.compile(r'"[A-Z]{3,7} \S+ HTTP/[\d.]+" (?:status: )?\d{3} | => generated \d+ bytes in ')
_DURATION = "request_time"

_AFTER_RESPONSE = r'" \d{3} (?:\d+|-)'
_QUOTED = r' "(?:[^"\\]|\\.)*"'
_AWS_STAGES = r' (?P<took>(?:-?[\d.]+ ){3})(?P<status>\d{3}|-) (?:\d{3}|-) \d+ \d+ "'


class _Style(NamedTuple):
    """Where one kind of server writes a request's duration, and what its time stamp marks."""

    pattern: re.Pattern[str]
    """Its group `took` is the duration. It has a group `status` too, if that is in an unusual place."""
    unit: str | None
    """None if each duration has its own unit, or if the format leaves it open."""
    time_is: Literal["start", "end"] | None
    tidy: Callable[[str], str] = str


def _sum_of_stages(stages: str) -> str:
    """AWS times the request, the target and the response apart, and writes -1 if there was no answer."""
    return "" if "-" in stages or ".." in stages else str(sum(map(Decimal, re.findall(r"\d+\.?\d*", stages))))


def _style(pattern: str, unit: str | None, time_is: Literal["start", "end"] | None) -> _Style:
    return _Style(re.compile(pattern), unit, time_is)


# The first that fits most lines is used, so the exact formats come before the general ones.
_STYLES = {
    "uWSGI": _style(r" bytes in (?P<took>\d+ m\w+)(?: via \S+)? \(\S+ (?P<status>\d+)\)", None, "start"),
    "HAProxy": _style(r"\] \S+ \S+ (?:-?\d+/){4}(?:(?P<took>\d+)|\+\d+) (?P<status>-?\d+) ", "ms", "start"),
    "Envoy": _style(
        rf'\[{_ISO}\] [^"]{{0,99}}"[^"]*" (?P<status>\d{{1,3}}) [A-Za-z,-]+ (?:\S+ ){{0,6}}?'
        r"\d+ \d+ (?P<took>\d+)(?: (?:\d+|-))?(?: \"|$)",
        "ms",
        "start",
    ),
    # The stamp is the end, but `read_access_log` puts the request's creation time in its place.
    "AWS": _Style(re.compile(_AWS_STAGES), "s", "start", _sum_of_stages),
    "OpenStack": _style(r'" status: \d{3} +len: \d+ .*?time: (?P<took>\d+\.\d+)', "s", "end"),
    "nginx, by name": _style(
        r'" \d{3} .*?\b(?:rt|request_time)[=:] ?"?(?P<took>\d+\.\d+)(?![\d.]* ?[mu]s)', "s", "end"
    ),
    "ingress-nginx": _style(r'" \d+ (?P<took>\d+\.\d+) \[', "s", "end"),
    "Traefik": _style(r'" \d+ (?:"[^"]*"|-) (?:"[^"]*"|-) (?P<took>\d+ms)$', None, "start"),
    "a number with a unit": _style(
        rf"{_AFTER_RESPONSE}(?:{_QUOTED})*(?: -)? (?:(?:rt|duration|took|time|latency)[=:] ?)?"
        r'["(]?(?P<took>\d+(?:\.\d+)? ?(?:[nuµm]s|s|sec))\b',
        None,
        None,
    ),
    # nginx's $request_time has three decimals, and gunicorn's %(L)s six. Both stamp a request's end.
    "seconds": _style(
        rf'{_AFTER_RESPONSE}(?:{_QUOTED}| [^\s"]+)*? "?(?P<took>\d{{1,5}}\.\d{{3,7}})"?(?: |$)', "s", "end"
    ),
    "seconds, before the request": _style(
        r'\] (?:\S+ ){0,3}?(?P<took>\d{1,5}\.\d{3}) (?:\S+ ){0,3}"[A-Z]', "s", "end"
    ),
    "Apache's %T/%D": _style(rf"{_AFTER_RESPONSE}(?:{_QUOTED})* \**\d+/(?P<took>\d+)\**$", "us", "start"),
    # Apache's %D, gunicorn's %(D)s and %(M)s, and Tomcat's %D differ in unit and in what they stamp.
    "a whole number": _style(
        rf"{_AFTER_RESPONSE}(?:{_QUOTED})* (?P<took>\d{{1,9}})(?:{_QUOTED})*$", None, None
    ),
}


def _stamp(line: str) -> re.Match[str] | None:
    """The time on a request's line. A server's own messages have a time too, but quote no request."""
    if " => generated " in line and (stamp := _UWSGI.search(line)):
        return stamp
    return (_BRACKETED.search(line) or _BEFORE_REQUEST.search(line)) if '"' in line else None


def is_access_log(head: Sequence[str]) -> bool:
    return sum(bool(_stamp(line) or _BRACKETED.search(line)) for line in head) >= len(head) / 2


def count_requests(lines: Sequence[str]) -> int:
    """Counts the lines that are certainly requests in an access log."""
    return sum(bool(_SURE.search(line) and _stamp(line)) for line in lines)


def _find_style(source: Source) -> _Style | None:
    lines = list(islice((line for _, line in source.filled_lines() if _stamp(line)), SAMPLE_ROWS // 5))
    for style in _STYLES.values():
        if sum(bool(style.pattern.search(line)) for line in lines) > len(lines) / 2:
            return style
    return None


def read_access_log(source: Source) -> Sheet:
    style = _find_style(source)

    def rows(skip: Skip) -> Rows:
        for number, line in source.filled_lines():
            if not (stamp := _stamp(line)):
                skip(number, "not a request's line")
                continue
            created = stamp.re is _BEFORE_REQUEST and _CREATED.search(line, stamp.end())
            row = {"time": (created or stamp)[1]}
            if response := _RESPONSE.search(line, stamp.end()):
                row |= {"status": response[1], "bytes": response[2].replace("-", "0")}
            if style and (fields := style.pattern.search(line)):
                row[_DURATION] = style.tidy(fields["took"] or "")
                if "status" in style.pattern.groupindex:
                    row["status"] = fields["status"]
            yield number, row

    sheet = Sheet("access log", rows, time_column="time")
    if style:
        sheet.duration = (_DURATION, style.unit)
        sheet.time_is = style.time_is
    return sheet

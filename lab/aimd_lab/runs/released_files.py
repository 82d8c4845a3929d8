"""Recognises the outputs of the releases that kept no list of their files, by how each one begins.

A new kind of output needs no entry here. Nor has a tuned scenario one, since users edit those by hand.
"""

import json
import re
from pathlib import Path
from typing import NamedTuple

from aimd_shared.scenario.text_files import detect_encoding

_PAGE = r"<!doctype html>\s.*?Content-Security-Policy[^>]*>\s*<title>"
_LARGEST_SUMMARY = 200_000_000


class _Opening(NamedTuple):
    kind: str
    name: str
    """A regular expression for the file's name."""
    text: str
    """A regular expression for its first characters."""
    beside: str = ""
    """A file of the same kind that must be in the folder too. A table alone may be a user's own data."""


_OPENINGS = (
    _Opening("run", "report.html", _PAGE + "AIMD testbed: (live run|simulated run|measured window)<"),
    _Opening("run", "requests.csv", "id,worker,scheduled,arrived,admitted,started,", "summary.json"),
    _Opening("run", "cycles.csv", "k,worker,start,period,alpha,beta,", "summary.json"),
    _Opening("run", "rates.csv", "time,worker,gamma\n", "summary.json"),
    _Opening("run", "probes.csv", "start,period,worker,", "summary.json"),
    _Opening("run", "replicas.csv", "time,wanted,ready,reason,draining,replica,returned\n"),
    _Opening("fluid model", "report.html", _PAGE + "AIMD testbed: fluid model<"),
    _Opening("fluid model", "cycles.csv", "k,worker,start,period,alpha,beta,", "report.html"),
    _Opening("sweep", "sweep.html", _PAGE + "Sweep of "),
    _Opening("sweep", "(sweep|runs).csv", r"[^\n]*,(measured_s|p99_s),", "sweep.html"),
    _Opening("comparison", "report.html", _PAGE + "(Policies|Autoscalers|Overload policies) compared<"),
    _Opening("comparison", "comparison.json", r'\{\s*"format_version": 1,', "report.html"),
    _Opening("comparison", "(comparison|tuning|loads).csv", "policy,setting,", "report.html"),
    _Opening("series of worker counts", "report.html", _PAGE + "AIMD testbed: latency against workers<"),
    _Opening("series of worker counts", "workers.csv", "workers,measured_s,interval_s,", "report.html"),
    # A journal grows line by line, so it has no checksum, and today's are recognised in this way too.
    _Opening("journal", "journal.jsonl", r'\s*\{"key": "'),
    _Opening("trace", ".*", r"# [^\n]*\ntime,requests_per_second\n"),
)  # fmt: skip


def kind_by_content(path: Path) -> str | None:
    """The kind of result that the file belongs to, or None if it does not look like any of aimd's."""
    if not path.is_file():
        return None
    if path.name == "summary.json" and _is_summary(path):
        return "run"
    with path.open("rb") as file:
        head = file.read(16_384)
    text = head.decode(detect_encoding(head), "replace")
    for opening in _OPENINGS:
        matches = re.fullmatch(opening.name, path.name) and re.match(opening.text, text, re.DOTALL)
        if not matches:
            continue
        if not opening.beside or kind_by_content(path.with_name(opening.beside)) == opening.kind:
            return opening.kind
    return None


def _is_summary(path: Path) -> bool:
    try:
        summary = json.loads(path.read_bytes()) if path.stat().st_size < _LARGEST_SUMMARY else None
    except (ValueError, RecursionError):
        return False
    return isinstance(summary, dict) and summary.keys() >= {"format_version", "mode", "admission"}

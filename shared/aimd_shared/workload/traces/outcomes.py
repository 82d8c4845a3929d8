"""Finds which requests failed, where a column gives a status code or an outcome."""

import re
from collections.abc import Callable
from typing import NamedTuple

from aimd_shared.workload.traces.names import joined_words
from aimd_shared.workload.traces.sheet import MISSING, Sheet

_NOT_SERVED = {408, 429, 499}
"""Timed out, refused, and left by the client. Any other 4xx, such as 404, is a request that was served."""
_GOOD = re.compile(r"(?i)(status_code_)?(ok|unset|success(ful)?|succeeded|done|completed?|passed)")
_BAD = re.compile(
    r"(?i)(status_code_)?(ko|err(or)?|fail(ed|ure)?|time[ _-]?out|timed[ _]out|cancell?ed|aborted|rejected"
    r"|refused|expired|shed|lost|non http response.*)"
)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_STATUS = re.compile(
    r"(http|response|resp|sc|elb|downstream|edgeresponse)?(status|statuscode|code)|outcome|result"
)


class OutcomeColumn(NamedTuple):
    column: str
    has_failed: Callable[[str], bool | None]
    """None for a cell that does not say."""


def find_outcomes(sheet: Sheet) -> OutcomeColumn | None:
    """A column of true and false comes first, since a load tester's own checks decide it."""
    for pattern, has_failed in (
        (r"(is)?(success|successful|succeeded|ok)", _is_false),
        (r"(is|has)?(error|failed|failure)", _is_true),
        (_STATUS, _is_bad_status),
    ):
        for column in sheet.columns:
            if re.fullmatch(pattern, joined_words(column)) and _mostly_says(sheet, column, has_failed):
                return OutcomeColumn(column, has_failed)
    return None


def _mostly_says(sheet: Sheet, column: str, has_failed: Callable[[str], bool | None]) -> bool:
    cells = [cell for cell in sheet.sampled(column) if cell.lower() not in MISSING]
    # 0 is "no answer" among HTTP's codes, but success among exit codes and gRPC's.
    if has_failed is _is_bad_status and all(len(cell) < 3 and cell.isdecimal() for cell in cells):
        return False
    return bool(cells) and sum(has_failed(cell) is not None for cell in cells) >= 0.9 * len(cells)


def _is_true(cell: str) -> bool | None:
    return _TRUTH.get(cell.lower())


def _is_false(cell: str) -> bool | None:
    truth = _is_true(cell)
    return None if truth is None else not truth


def _is_bad_status(cell: str) -> bool | None:
    code = cell.removesuffix(".0")
    if code in ("0", "000", "-1"):
        return True
    if len(code) == 3 and code.isdecimal() and 100 <= int(code) < 600:
        return int(code) >= 500 or int(code) in _NOT_SERVED
    return True if _BAD.fullmatch(cell) else False if _GOOD.fullmatch(cell) else None

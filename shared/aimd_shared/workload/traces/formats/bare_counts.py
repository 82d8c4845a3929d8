"""Counts with no times, written along one line or wrapped over several. They are turned into one column."""

import re
from collections.abc import Iterable, Iterator
from itertools import dropwhile

from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces.numbers import is_number
from aimd_shared.workload.traces.source import Source
from aimd_shared.workload.traces.times.columns import is_stamp

_NOT_COUNTS = re.compile(r"^\[\d+\] |^array\(|[\[\])]")
"""What R and numpy print around the numbers."""
_PLAIN_NUMBERS = re.compile(r"[\d.]+(?:[\s,;]+[\d.]+)*[,;]*")
_FEWEST_ON_A_LINE = 4


def one_line_as_column(source: Source, lines: list[str], decimal: str | None) -> Source | None:
    """If the file is one line of many numbers, the same numbers with one on each line."""
    lines = [line for line in lines if not line.startswith("#")]
    if len(lines) != 1 or not re.fullmatch(r"(?i)\[?[\d\s,;|.e+\]nula/-]+", lines[0]):
        return None
    first = re.split(r"[\s,;|]+", lines[0].strip("[]"))
    if sum(map(is_number, first)) < 0.6 * len(first) or re.search(r"\d[-/]\d", lines[0]):
        return None
    is_small_list = lines[0][0] == "[" and source.size < 2**20
    # One long number among short ones is a table's single row, with its time.
    if len(first) < 3 or is_small_list or (len(first) < 20 and sum(len(cell) > 9 for cell in first) == 1):
        return None
    text = next(line for _, line in source.filled_lines() if not line.startswith("#")).strip("[]")
    has_decimal_commas = re.search(r"[;|\t]|\d \d", lines[0]) or decimal == ","
    gaps = " \t;|" if has_decimal_commas else " \t;|,"
    # A missing count keeps its place.
    text = re.sub(r"([;|]) *(?=\1)" if has_decimal_commas else r"(,) *(?=,)", r"\1nan", text)
    content = text.encode().translate(bytes.maketrans(gaps.encode(), b"\n" * len(gaps)))
    while b"\n\n" in content:
        content = content.replace(b"\n\n", b"\n")
    return source.with_text(content)


def wrapped_as_column(source: Source, head: list[str], options: TraceOptions) -> Source | None:
    """If the file is one series that runs on from line to line, the same numbers with one on each line.

    Lines of unequal length show that. Equal ones may be a table, so the user must say `wrapped`.
    """
    is_told = options.count_column in ("wrapped", ("wrapped",))
    top = list(_lines_of_numbers(head))
    if len(top) < 2 or not all(map(_PLAIN_NUMBERS.fullmatch, filter(None, top))):
        return None
    if not is_told and any(line[0].isalpha() and len(_split(line)) >= len(_split(top[0])) for line in head):
        # A table with a header.
        return None
    if not is_told and (options.count_column or not _may_be_wrapped(top, options)):
        return None
    text = _lines_of_numbers(line for _, line in source.filled_lines())
    lines = [numbers for line in text if (numbers := _split(line))]
    if not is_told and len(set(map(len, lines))) == 1:
        return None
    return source.with_text("\n".join(["wrapped", *map("\n".join, lines)][not is_told :]).encode())


def _lines_of_numbers(lines: Iterable[str]) -> Iterator[str]:
    """Without comments, brackets, or a title above."""
    bare = (_NOT_COUNTS.sub("", line).strip() for line in lines if not line.startswith("#"))
    return dropwhile(lambda line: line[:1].isalpha(), bare)


def _split(line: str) -> list[str]:
    return line.replace(",", " ").replace(";", " ").split()


def _may_be_wrapped(top: list[str], options: TraceOptions) -> bool:
    """False for a table whose first column may be times, or whose commas may be decimal marks."""
    lines = [numbers for line in top if (numbers := _split(line))]
    if (
        not lines
        or len(lines[0]) < _FEWEST_ON_A_LINE
        or any(re.search(r"\d,\d.*[;\s]\d|\d[;\s].*\d,\d", line) for line in top)
    ):
        return False
    if options.time_column:
        return options.time_column.lower() == "none"
    if not all(re.fullmatch(r"\d+\.?\d*", numbers[0]) for numbers in lines):
        return False
    firsts = [float(numbers[0]) for numbers in lines]
    return firsts != sorted(firsts) and not is_stamp(lines[0][0])

"""Tables of figures against their bounds, in Markdown."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from aimd_lab.analysis.wording import percent


class Row(NamedTuple):
    cells: Sequence[str]
    met: bool


def bounded(what: str, found: str, expected: str, error: float, bound: float) -> Row:
    """A figure that could not be measured is NaN, and so misses its bound."""
    return Row((what, found, expected, percent(error), f"{100 * bound:g}%"), abs(error) <= bound)


def print_table(title: str, columns: tuple[str, str], rows: Iterable[Row]) -> int:
    """Returns how many bounds were missed."""
    print(f"### {title}\n\n| figure | {' | '.join(columns)} | error | bound | result |\n{'|---' * 6}|")
    missed = 0
    for row in rows:
        print(f"| {' | '.join(row.cells)} | {'met' if row.met else '**missed**'} |")
        missed += not row.met
    print(flush=True)
    return missed


def print_markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(row), "|")
    print(flush=True)

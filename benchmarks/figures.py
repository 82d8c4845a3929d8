"""Fills docs/figures.md with what the benchmarks printed, as record.py kept it.

    python benchmarks/figures.py

The page marks each place with a comment, whose text is the inside of a TOML table:

    <!-- result = "accuracy", first = "All runs", before = "^Missed", drop = ["verdict"] -->
    <!-- end -->

`first` and `before` are patterns for the first line to take and the first to leave, and `remove` for text to
leave out of each line. `drop` names columns. A benchmark's bounds are for its exit status, so they are
always left out.
"""

import json
import re
import tomllib
from collections.abc import Collection, Iterator, Sequence
from itertools import dropwhile, groupby, takewhile
from pathlib import Path

from record import RESULTS

PAGE = Path(__file__).parents[1] / "docs/figures.md"
PLACE = re.compile(r"(<!-- (result = .*?) -->\n).*?(<!-- end -->)", re.DOTALL)
BOUND_COLUMNS = {"bound", "bound, s", "guard", "published"}


def chosen_lines(lines: Sequence[str], first: str = "", before: str = "", remove: str = "") -> list[str]:
    taken = dropwhile(lambda line: not re.search(first, line), lines)
    taken = takewhile(lambda line: not (before and re.search(before, line)), taken)
    return [re.sub(remove, "", line) for line in taken]


def without_columns(table: Sequence[str], unwanted: Collection[str]) -> Iterator[str]:
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table]
    kept = [index for index, heading in enumerate(rows[0]) if heading not in unwanted]
    for row in rows:
        yield f"| {' | '.join(row[index] for index in kept)} |"


def blocks(lines: Sequence[str], unwanted_columns: Collection[str]) -> Iterator[str]:
    """A table stays whole, and each other line becomes a paragraph."""
    for is_table, group in groupby(lines, lambda line: line.startswith("|")):
        if is_table:
            yield "\n".join(without_columns(list(group), unwanted_columns))
        else:
            yield from (re.sub(r"^#+ (.*)", r"**\1**", line.strip()) for line in group if line.strip())


def text_for(result: str, drop: Sequence[str] = (), **patterns: str) -> str:
    kept = json.loads((RESULTS / f"{result}.json").read_text())
    lines = chosen_lines(kept["output"], **patterns)
    if not lines:
        raise ValueError(f"nothing in the output of {result} matches {patterns}")
    source = f"From `{kept['command']}`, on {kept['date']}."
    return "\n\n".join([*blocks(lines, {*BOUND_COLUMNS, *drop}), source])


def filled(page: str) -> str:
    def fill(place: re.Match[str]) -> str:
        settings = tomllib.loads(f"place = {{{place[2]}}}")["place"]
        return f"{place[1]}\n{text_for(**settings)}\n\n{place[3]}"

    return PLACE.sub(fill, page)


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text()))

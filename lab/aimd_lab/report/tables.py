"""A table of text, shown alike in a page and in the terminal."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from aimd_lab.analysis.wording import printable
from aimd_shared.runtime.output import spelt_for_output, with_terminal_codes


@dataclass(frozen=True)
class Table:
    """Cells are plain text, never markup. The first `labels` columns align left and the rest right."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    total: Sequence[str] | None = None
    labels: int = 1


def _text(text: str, style: str = "") -> Text:
    return Text(spelt_for_output(printable(text)), style)


def print_line(text: str, style: str = "") -> None:
    Console(file=with_terminal_codes(sys.stdout)).print(_text(text, style), soft_wrap=True)


def print_table(table: Table) -> None:
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(table.headings):
        shown.add_column(_text(heading), justify="left" if position < table.labels else "right")
    for row in table.rows:
        shown.add_row(*map(_text, row))
    if table.total:
        shown.add_row(*map(_text, table.total), style="bold")
    # In a narrow terminal rich would cut digits off, which is worse than a line that wraps.
    Console(file=with_terminal_codes(sys.stdout), width=10_000).print(shown)

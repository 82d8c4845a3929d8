"""The results of an experiment as one document, to be printed, written as a page or shown in a notebook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import plotly.graph_objects as go

from aimd_lab.analysis.wording import counted
from aimd_lab.report import page
from aimd_lab.report.tables import Table, print_line, print_table

_MOST_WARNINGS = 5
"""More than this would push the results off the screen."""
_TALL_PLOTS = page.Html(
    "<style>.plot { height: 520px; } .table { max-height: none; } "
    "td.label { overflow-wrap: break-word; }</style>"
)


class Plot(NamedTuple):
    title: str
    drawing: go.Figure
    caption: str = ""


class PlotGrid(NamedTuple):
    """Plots that a page sets side by side."""

    heading: str
    plots: Sequence[Plot]


class TitledTable(NamedTuple):
    heading: str
    table: Table
    notes: Sequence[str] = ()
    """Sentences that go under the table."""


class NoteList(NamedTuple):
    heading: str
    lines: Sequence[str]


Block = Plot | PlotGrid | TitledTable | NoteList


@dataclass(frozen=True, kw_only=True)
class Document:
    """All of its text is plain text. Each way of showing it does its own escaping."""

    title: str
    subtitle: str = ""
    findings: Sequence[str]
    """The first is the headline."""
    warnings: Sequence[str]
    summary: Sequence[TitledTable]
    """The tables for a terminal. A notebook shows the last of them, which is the main one."""
    body: Sequence[Block]
    """What the page has under its headline. A notebook shows the plots among them."""
    tone: page.Tone = "neutral"
    tall_plots: bool = False

    @property
    def plots(self) -> Iterator[Plot]:
        for block in self.body:
            if isinstance(block, PlotGrid):
                yield from block.plots
            elif isinstance(block, Plot):
                yield block


def print_document(document: Document, page_path: Path) -> None:
    for warning in document.warnings[:_MOST_WARNINGS]:
        print_line(f"Warning: {warning}", "yellow")
    if rest := document.warnings[_MOST_WARNINGS:]:
        print_line(f"The report has {counted(len(rest), 'more warning')}.", "yellow")
    for heading, table, notes in document.summary:
        print_line(f"{heading}:")
        print_table(table)
        for note in notes:
            print_line(note)
        print()
    for position, finding in enumerate(document.findings):
        print_line(finding, "" if position else "bold")
    print_line(f"Report: {page_path}")


def write_document(document: Document, path: Path, kind: str) -> None:
    """`kind` is the kind of result, as in `runs.files`."""
    blocks = [_TALL_PLOTS] if document.tall_plots else []
    blocks += warning_blocks(document.warnings)
    if document.findings:
        blocks.append(page.banner(document.findings[0], " ".join(document.findings[1:]), document.tone))
    blocks += map(_html, document.body)
    page.write_page(path, document.title, document.subtitle, blocks, kind)


def warning_blocks(warnings: Sequence[str]) -> list[page.Html]:
    """The first few warnings, and then the rest folded away."""
    blocks = [page.notices("Read this first", warnings[:_MOST_WARNINGS])]
    if rest := warnings[_MOST_WARNINGS:]:
        blocks.append(page.folded(counted(len(rest), "more warning"), page.notices("", rest)))
    return blocks


def _html(block: Block) -> page.Html:
    match block:
        case Plot():
            return page.plot(*block)
        case PlotGrid():
            return page.section(block.heading, page.grid(*map(_html, block.plots)))
        case TitledTable():
            return page.section(block.heading, page.table(block.table), *map(page.paragraph, block.notes))
        case NoteList():
            return page.notices(block.heading, block.lines, "neutral")

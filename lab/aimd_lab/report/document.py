"""The results of an experiment as one document, to be printed, written as a page or shown in a notebook.

Every document opens in the same way: the answer to its question, the targets that were met or missed, and
any warnings. Then comes a picture, and then the tables. Only the targets have a colour.
"""

from collections.abc import Iterable, Iterator, Sequence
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
    "<style>.plot { height: 440px; } .table { max-height: none; } "
    "td.label { overflow-wrap: break-word; }</style>"
)


class Target(NamedTuple):
    """Something that was asked of a run. It is shown in green after "Met:", or in red after "Missed:"."""

    text: str
    """What was asked and what was found, such as "p99 response time at most 500 ms. It was 1.20 s."."""
    met: bool

    @property
    def line(self) -> str:
        return f"{'Met' if self.met else 'Missed'}: {self.text}"


class Plot(NamedTuple):
    title: str
    drawing: go.Figure
    caption: str = ""


class NoteList(NamedTuple):
    heading: str
    lines: Sequence[str]


class PlotGrid(NamedTuple):
    """Plots that a page sets side by side. The heading may be empty."""

    heading: str
    plots: Sequence[Plot | NoteList]


class TitledTable(NamedTuple):
    heading: str
    table: Table
    notes: Sequence[str] = ()
    """Sentences that go under the table."""


class Tiles(NamedTuple):
    """A row of large figures. They must all cover the same stretch of time, which the heading names."""

    heading: str
    figures: Sequence[tuple[str, str, str]]
    """Each is a name, a value and a short note."""
    notes: Sequence[str] = ()


class Paragraph(NamedTuple):
    text: str


class Section(NamedTuple):
    heading: str
    blocks: Sequence["Block"]
    folded: bool = False
    """Whether a page hides the blocks until the heading is clicked."""


Block = Plot | PlotGrid | TitledTable | NoteList | Tiles | Paragraph | Section


@dataclass(frozen=True, kw_only=True)
class Document:
    """All of its text is plain text. Each way of showing it does its own escaping."""

    title: str
    subtitle: str = ""
    findings: Sequence[str]
    """The first is the answer, in one or two sentences. A page puts the others under its first block."""
    targets: Sequence[Target] = ()
    warnings: Sequence[str]
    summary: Sequence[TitledTable]
    """The tables for a terminal. A notebook shows the last of them, which is the main one."""
    body: Sequence[Block]
    """What the page has under its answer, a picture first. A notebook shows the plots among them."""
    tall_plots: bool = False

    @property
    def plots(self) -> Iterator[Plot]:
        return _plots_in(self.body)


def _plots_in(blocks: Iterable[Block]) -> Iterator[Plot]:
    for block in blocks:
        if isinstance(block, Plot):
            yield block
        elif isinstance(block, PlotGrid):
            yield from _plots_in(block.plots)
        elif isinstance(block, Section):
            yield from _plots_in(block.blocks)


def print_document(document: Document, page_path: Path) -> None:
    print_opening(document.findings, document.targets, document.warnings[:_MOST_WARNINGS])
    if rest := document.warnings[_MOST_WARNINGS:]:
        print_line(f"The report has {counted(len(rest), 'more warning')}.")
    print()
    for table in document.summary:
        print_titled_table(table)
    for finding in document.findings[1:]:
        print_line(finding)
    print_line(f"Report: {page_path}")


def print_opening(findings: Sequence[str], targets: Sequence[Target], warnings: Sequence[str]) -> None:
    if findings:
        print_line(findings[0], "bold")
    for target in targets:
        print_line(target.line, "green" if target.met else "red")
    for warning in warnings:
        print_line(f"Warning: {warning}")


def print_titled_table(titled: TitledTable) -> None:
    print_line(f"{titled.heading}:")
    print_table(titled.table)
    for note in titled.notes:
        print_line(note)
    print()


def write_document(document: Document, path: Path, kind: str) -> None:
    """`kind` is the kind of result, as in `runs.files`."""
    blocks = [_TALL_PLOTS] if document.tall_plots else []
    blocks += opening_blocks(document.findings, document.targets, document.warnings)
    blocks += map(_html, document.body[:1])
    blocks += map(page.finding, document.findings[1:])
    blocks += map(_html, document.body[1:])
    page.write_page(path, document.title, document.subtitle, blocks, kind)


def opening_blocks(
    findings: Sequence[str], targets: Sequence[Target], warnings: Sequence[str]
) -> list[page.Html]:
    """The answer, the targets and the first few warnings. The other warnings are folded away."""
    blocks = [page.banner(findings[0], targets)] if findings else []
    blocks.append(page.notices("Warnings" if warnings[1:] else "Warning", warnings[:_MOST_WARNINGS]))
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
            return page.notices(block.heading, block.lines)
        case Tiles():
            return page.section(block.heading, page.tiles(block.figures), *map(page.paragraph, block.notes))
        case Paragraph():
            return page.paragraph(block.text)
        case Section():
            container = page.folded if block.folded else page.section
            return container(block.heading, *map(_html, block.blocks))

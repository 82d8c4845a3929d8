"""What an experiment returns to Python: a table for pandas, which a notebook shows with its plots."""

from collections.abc import Iterable, Mapping
from typing import Any

import plotly.graph_objects as go

from aimd_lab.analysis.wording import printable
from aimd_lab.report import charts, page
from aimd_lab.report.document import Document, Target, opening_blocks
from aimd_lab.report.portable_plot import PortablePlot
from aimd_lab.report.tables import Table
from aimd_lab.runs.json_data import json_data

Columns = dict[str, Any]


def rows_of(columns: Columns) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def result_arguments(document: Document) -> dict[str, Any]:
    """The keyword arguments with which a `Result` shows this document."""
    return {
        "figures": {plot.title: plot.drawing for plot in document.plots},
        "findings": document.findings,
        "targets": document.targets,
        "warnings": document.warnings,
        "shown": document.summary[-1].table,
    }


class Result(dict[str, Any]):
    """A dict of columns of equal length, as `pandas.DataFrame` takes it."""

    _most_drawn = 6

    def __init__(
        self,
        columns: Columns,
        *,
        runs: Columns,
        figures: Mapping[str, go.Figure],
        findings: Iterable[str],
        warnings: Iterable[str],
        shown: Table,
        targets: Iterable[Target] = (),
    ) -> None:
        super().__init__(columns)
        self.runs = runs
        """The same kind of table, with a row for each run."""
        self.figures = dict(figures)
        """The plots, as plotly figures by title."""
        self.findings = list(findings)
        self.warnings = list(warnings)
        self._shown = shown
        self._targets = list(targets)

    @property
    def figure(self) -> go.Figure:
        """The main plot."""
        return next(iter(self.figures.values()))

    def as_dict(self) -> Columns:
        return dict(self)

    def as_json(self) -> dict[str, Any]:
        """What the command prints under `--json`, as data that `json.dumps` takes. No figure is NaN."""
        tables = {"rows": rows_of(self), "runs": rows_of(self.runs)}
        return dict(json_data({"findings": self.findings, "warnings": self.warnings, **tables}))

    def __repr__(self) -> str:
        return "\n".join(map(printable, [*self._opening_lines(), *self._detail_lines()]))

    def _repr_html_(self) -> str:
        return self._opening_html() + self._detail_html()

    def _ipython_display_(self) -> None:
        """The answer, the main plot, the table, and then the other plots."""
        plots = list(self.figures.items())[: self._most_drawn]
        _show_text(self._opening_html(), self._opening_lines())
        _show_plots(plots[:1])
        _show_text(self._detail_html(), self._detail_lines())
        _show_plots(plots[1:])

    def _opening_lines(self) -> list[str]:
        targets = [target.line for target in self._targets]
        return [*self.findings[:1], *targets, *(f"Warning: {line}" for line in self.warnings)]

    def _detail_lines(self) -> list[str]:
        rows = [self._shown.headings, *self._shown.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if n < self._shown.labels else cell.rjust(width)
                for n, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        return [*lines, *self.findings[1:]]

    def _opening_html(self) -> str:
        return "".join(opening_blocks(self.findings, self._targets, self.warnings))

    def _detail_html(self) -> str:
        blocks = [page.table(self._shown), *map(page.paragraph, self.findings[1:])]
        if rest := list(self.figures)[self._most_drawn :]:
            blocks.append(page.folded("More in .figures", *map(page.paragraph, rest)))
        return "".join(blocks)


def _show_text(html: str, lines: Iterable[str]) -> None:
    from IPython.display import display

    show: Any = display
    show({"text/html": html, "text/plain": "\n".join(map(printable, lines))}, raw=True)


def _show_plots(plots: Iterable[tuple[str, go.Figure]]) -> None:
    from IPython.display import display

    show: Any = display
    for title, plot in plots:
        heading = {"text": charts.label(title, width=100), "x": 0.01, "y": 0.98, "yanchor": "top"}
        show(PortablePlot(plot).update_layout(title=heading, margin_t=120, height=plot.layout.height or 480))

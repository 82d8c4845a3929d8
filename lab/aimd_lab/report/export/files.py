"""Writes plots to files: one from Python, or all those of a report."""

import re
from importlib.util import find_spec
from pathlib import Path

import plotly.graph_objects as go

from aimd_lab.report.export.description import parse, plots_of_page
from aimd_lab.report.publish import prepare_folder
from aimd_lab.runs.files import OutputFiles, claim_file, replacing
from aimd_shared.errors import SettingError, require_between, shown

FORMATS = ("pdf", "svg")
USUAL_WIDTH_INCHES = 6.0
_KIND = "plot"
_SPELT_OUT = str.maketrans({"α": "alpha", "β": "beta", "γ": "gamma", "λ": "lambda"})


def save_plot(figure: go.Figure, path: str | Path, *, width: float = USUAL_WIDTH_INCHES) -> None:
    """Save one of a result's `figures` as the PDF or SVG file that `path` names. `width` is in inches."""
    path = Path(path)
    if not isinstance(figure, go.Figure):
        raise SettingError(f"save_plot takes a plot, such as result.figure, got a {type(figure).__name__}")
    file_format = path.suffix.lower().removeprefix(".")
    _check(file_format, width, f"{path} must end in .pdf or .svg")
    claim_file(path, _KIND)
    _write(path, _drawn(figure.to_json(), file_format, width))


def save_plots_of_report(
    report: Path, out: Path | None, file_format: str, width: float, only: str = ""
) -> list[Path]:
    """`report` is a page, or a folder with one. `only` keeps the plots whose titles contain it."""
    _check(file_format, width, f"--format must be pdf or svg, got {shown(file_format)}")
    page = _page_at(report)
    plots = plots_of_page(page)
    if not plots:
        raise SettingError(f"{page} has no plots, or is not a report of aimd's")
    # Names are given before any plot is left out, so that a plot keeps its name.
    names = _file_names([title for title, _ in plots])
    chosen = {
        f"{name}.{file_format}": (title, text)
        for name, (title, text) in zip(names, plots, strict=True)
        if only.casefold() in title.casefold() or only in name
    }
    if not chosen:
        titles = ", ".join(dict.fromkeys(shown(title) for title, _ in plots))
        raise SettingError(f"no plot's title contains {shown(only)}; the report has {titles}")
    folder = prepare_folder(out or page.parent / "plots", _KIND, OutputFiles(_KIND, list(chosen)))
    for name, (title, text) in chosen.items():
        try:
            content = _drawn(text, file_format, width)
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            problem = error if isinstance(error, SettingError) else f"it is damaged ({error})"
            raise SettingError(f"{page}: cannot save the plot {shown(title)}: {problem}") from None
        _write(folder / name, content)
    return [folder / name for name in chosen]


def _check(file_format: str, width: float, wrong_format: str) -> None:
    if file_format not in FORMATS:
        raise SettingError(wrong_format)
    require_between("the width in inches", width, 3, 20)
    if find_spec("matplotlib") is None:
        raise SettingError(
            "saving a plot needs the matplotlib package, which the services' image leaves out; "
            "install it, or use the buttons on the report's page"
        )


def _page_at(report: Path) -> Path:
    if report.is_file():
        return report
    if not report.is_dir():
        raise SettingError(f"{report}: no such report or folder")
    pages = sorted(report.glob("*.html"))
    if len(pages) != 1:
        found = f"{len(pages)} pages, so name one, such as {pages[0]}" if pages else "no report in it"
        raise SettingError(f"{report} has {found}")
    return pages[0]


def _file_names(titles: list[str]) -> list[str]:
    """Such as "cycle-period-t-k". A title that comes again gets a number."""
    names: list[str] = []
    for title in titles:
        stem = "-".join(re.findall("[a-z0-9]+", title.translate(_SPELT_OUT).lower()))[:80] or "plot"
        name = stem
        copies = 1
        while name in names:
            copies += 1
            name = f"{stem}-{copies}"
        names.append(name)
    return names


def _drawn(json_text: str, file_format: str, width: float) -> bytes:
    # Matplotlib takes a second to load, and may be absent.
    from aimd_lab.report.export.figure import drawn

    return drawn(parse(json_text), file_format, width)


def _write(path: Path, content: bytes) -> None:
    with replacing(path, _KIND) as file:
        file.buffer.write(content)

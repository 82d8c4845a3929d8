"""`aimd plots`."""

from pathlib import Path
from typing import Annotated

import typer

from aimd_lab.cli.json_output import give_result, with_json

app = typer.Typer()


@app.command()
@with_json()
def plots(
    report: Annotated[Path, typer.Argument(metavar="REPORT", help="A report's HTML file, or its folder.")],
    file_format: Annotated[str, typer.Option("--format", help="pdf or svg.")] = "pdf",
    only: Annotated[str, typer.Option("--only", help="Save only the plots with this in their title.")] = "",
    width: Annotated[float, typer.Option("--width", help="In inches; 3.4 fits one of two columns.")] = 6.0,
    out: Annotated[
        Path | None, typer.Option("--out", help="Folder for the files. Default: plots/ beside the report.")
    ] = None,
) -> None:
    """Save a report's plots as PDF or SVG files, for a paper."""
    from aimd_lab.report.export.files import save_plots_of_report
    from aimd_lab.report.tables import print_line

    files = save_plots_of_report(report, out, file_format.lower(), width, only)
    for file in files:
        print_line(str(file))
    give_result({"files": files})

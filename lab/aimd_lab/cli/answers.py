"""How a command that makes a run ends: with its result for `--json`, and its exit status."""

from pathlib import Path
from typing import Annotated, Any

import typer

from aimd_lab.cli.json_output import give_result

MISSED = 3
INTERRUPTED = 130
_REQUIRE_HELP = (
    "At most this, as in p99=0.5, or else exit with 3. Repeat it. The names are mean, p50, p95, p99 and max, "
    "in seconds; unserved, a share; slow_minutes, the share of minutes whose p99 is over the limit on p99; "
    "and cost, replica_seconds, mean_replicas, scaling_changes and capacity. For a profiled service, a name "
    "such as p99_high or cost_high is the upper end of that figure's 95% interval."
)
# It reads no variable, since the live page's report runs `aimd measure` in the dispatcher's environment.
Require = Annotated[list[str] | None, typer.Option("--require", metavar="NAME=LIMIT", help=_REQUIRE_HELP)]


def run_result(folder: Path) -> dict[str, Any]:
    """The run's summary.json, which every kind of run has, and where it is."""
    from aimd_lab.runs.folder import read_summary

    return {"folder": str(folder)} | read_summary(folder)


def has_missed(result: dict[str, Any]) -> bool:
    return not all(each["met"] for each in result["results"].get("requirements", ()))


def end_with_run(folder: Path) -> None:
    give_result(result := run_result(folder))
    if result["interrupted"]:
        raise typer.Exit(INTERRUPTED)
    if has_missed(result):
        raise typer.Exit(MISSED)

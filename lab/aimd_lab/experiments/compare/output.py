"""Where a comparison goes: its folder, and the terminal."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from aimd_lab.experiments.compare import tables
from aimd_lab.experiments.compare.figures import plots
from aimd_lab.experiments.compare.findings import conditions, findings, method, warnings
from aimd_lab.experiments.compare.stages import Comparison
from aimd_lab.experiments.compare.standings import points_of
from aimd_lab.experiments.compare.trials import Outcome
from aimd_lab.experiments.results import columns_of
from aimd_lab.report import page
from aimd_lab.report.tables import print_line, print_table
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.files import replacing
from aimd_lab.runs.folder import REPORT

FORMAT_VERSION = 1
_MOST_PRINTED = 24
# The page holds nothing else, so the plots may be tall and the tables need not scroll.
_ROOMY = page.Html(
    "<style>.plot { height: 520px; } .table { max-height: none; } "
    "td.label { overflow-wrap: break-word; }</style>"
)


def write_comparison(folder: Path, comparison: Comparison) -> None:
    _write_runs(folder / "comparison.csv", comparison.of_stage("listed", "tuned"))
    _write_runs(folder / "tuning.csv", comparison.of_stage("tuning"))
    _write_runs(folder / "loads.csv", comparison.of_stage("loads"))
    _write_summary(folder / "comparison.json", comparison)
    _write_page(folder / REPORT, comparison)


def print_comparison(comparison: Comparison) -> None:
    points, standings = comparison.points(), comparison.standings()
    ranked = standings is not None and len(standings.rows) > 1
    if (
        comparison.live
        or not ranked
        or (any(c.swept for c in comparison.contenders) and len(points) <= _MOST_PRINTED)
    ):
        print_table(tables.points_table(comparison.kind, points))
        print()
    if standings and ranked:
        print_table(tables.standings_table(standings, settings=False))
        print()
    for number, line in enumerate(findings(standings)):
        print_line(line, "" if number else "bold")
    for line in warnings(comparison):
        print_line(line, "yellow")


def _write_runs(path: Path, outcomes: Sequence[Outcome]) -> None:
    if outcomes:
        write_csv(path, columns_of([tables.run_row(outcome) for outcome in outcomes]))
    else:
        # An earlier comparison's would pass for this one's.
        path.unlink(missing_ok=True)


def _write_summary(path: Path, comparison: Comparison) -> None:
    standings = comparison.standings()
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": comparison.kind.name,
        "target_s": comparison.target_s,
        "seeds": list(comparison.seeds),
        "tuning": {"settings_each": comparison.tries, "seeds": list(comparison.tuning_seeds)},
        "findings": findings(standings),
        "standings": [tables.standing_row(standings, point) for point in standings.rows] if standings else [],
        "points": [tables.point_row(comparison.kind, point) for point in comparison.points()],
        "warnings": warnings(comparison),
        "trials": [
            {
                "policy": trial.contender.name,
                "setting": trial.label,
                "scenario": trial.scenario.model_dump(exclude_none=True) | {"seed": trial.seed},
            }
            for trial, _ in comparison.of_stage("listed", "tuned")
            if trial.mode == "simulated"
        ],
    }
    with replacing(path) as file:
        file.write(msgspec.json.format(msgspec.json.encode(summary)).decode() + "\n")


def _write_page(path: Path, comparison: Comparison) -> None:
    kind, standings = comparison.kind, comparison.standings()
    blocks = [_ROOMY, page.notices("Read first", warnings(comparison))]
    if found := findings(standings):
        blocks.append(page.banner(found[0], " ".join(found[1:])))
    if standings:
        heading = "At equal cost" if kind.costs else "Standings"
        blocks.append(
            page.section(
                heading, page.table(tables.standings_table(standings)), page.paragraph(method(comparison))
            )
        )
    blocks += [page.plot(*plot) for plot in plots(comparison)]
    if curves := points_of(comparison.of_stage("loads")):
        blocks.append(page.section("At other loads", page.table(tables.loads_table(kind, curves))))
    blocks += [
        page.section("Every reported setting", page.table(tables.points_table(kind, comparison.points()))),
        page.section("Policies", page.table(tables.contenders_table(comparison))),
    ]
    page.write_page(path, kind.title, conditions(comparison), blocks)

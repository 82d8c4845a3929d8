"""A comparison's results: its document and its files."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from aimd_lab.experiments.compare.comparison import Comparison
from aimd_lab.experiments.compare.fairness import unfairness
from aimd_lab.experiments.compare.standings import ScoredSetting, group_by_setting
from aimd_lab.experiments.compare.trials import Outcome
from aimd_lab.report.document import Block, Document, Paragraph, Section, TitledTable, write_document
from aimd_lab.report.many_runs import comparison_tables as tables
from aimd_lab.report.many_runs.comparison_findings import conditions, findings, method, warnings
from aimd_lab.report.many_runs.comparison_plots import comparison_plots
from aimd_lab.report.many_runs.table import by_window, columns_of
from aimd_lab.report.tables import Table
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.files import OutputFiles, remove, replacing
from aimd_lab.runs.folder import REPORT

FORMAT_VERSION = 1
COMPARISON_FILES = OutputFiles(
    "comparison", ["comparison.csv", "tuning.csv", "loads.csv", "comparison.json", REPORT], "live/*"
)
_MOST_PRINTED = 12


def comparison_document(comparison: Comparison) -> Document:
    kind = comparison.kind
    standings = comparison.standings()
    reported = comparison.reported()
    is_fair = not unfairness(comparison)

    def titled(heading: str, table: Callable[[Sequence[str]], Table]) -> list[TitledTable]:
        """One table, or two if the columns cover different stretches of a run. The goal's is the last."""
        windows = by_window(kind.columns, has_warmup=bool(comparison.scenario.warmup))
        return [TitledTable(f"{heading}, {window}", table(names)) for window, names in reversed(windows)]

    def of_standings(heading: str, entries: Sequence[ScoredSetting]) -> list[TitledTable]:
        assert standings is not None
        return titled(heading, partial(tables.standings_table, standings, entries, is_fair=is_fair))

    every_setting = titled("Every reported setting", partial(tables.settings_table, kind, reported))
    is_ranked = standings is not None and len(standings.rows) > 1
    has_lists = any(contender.swept for contender in comparison.contenders)
    needs_every_setting = comparison.live or not is_ranked or (has_lists and len(reported) <= _MOST_PRINTED)
    summary = list(every_setting) if needs_every_setting else []
    body: list[Block] = list(comparison_plots(comparison, is_fair=is_fair))
    details: list[Block] = []
    if standings and is_ranked:
        rows = tables.main_rows(standings, is_fair)
        ranked = of_standings("Each policy at its best", rows)
        summary += ranked
        body += [*reversed(ranked), *map(Paragraph, method(comparison))]
        if parts := [entry for entry in standings.ablations if entry not in rows]:
            heading = f"{standings.reference.contender.name} with one part removed"
            details.append(Section(heading, of_standings("Each at its best", parts), folded=True))
    if curves := group_by_setting(comparison.of_stage("loads")):
        body += titled("At other loads", partial(tables.loads_table, kind, curves))
    body.append(TitledTable("What each name stands for", tables.contenders_table(comparison)))
    return Document(
        title=kind.title,
        subtitle=conditions(comparison),
        findings=findings(comparison),
        warnings=warnings(comparison),
        summary=summary,
        body=[*body, *every_setting, *details],
        tall_plots=True,
    )


def contender_columns(comparison: Comparison) -> dict[str, Any]:
    """A row for each contender at its best, or for each setting if nothing could be ranked."""
    if standings := comparison.standings():
        return columns_of([tables.standing_row(standings, entry) for entry in standings.rows])
    return columns_of([tables.setting_row(comparison.kind, entry) for entry in comparison.reported()])


def run_columns(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    return columns_of([tables.run_row(outcome) for outcome in outcomes])


def write_comparison(folder: Path, comparison: Comparison, document: Document) -> None:
    _write_runs(folder / "comparison.csv", comparison.of_stage("listed", "tuned"))
    _write_runs(folder / "tuning.csv", comparison.of_stage("tuning"))
    _write_runs(folder / "loads.csv", comparison.of_stage("loads"))
    with replacing(folder / "comparison.json", COMPARISON_FILES.kind) as file:
        file.write(msgspec.json.format(msgspec.json.encode(_summary(comparison, document))).decode() + "\n")
    write_document(document, folder / REPORT, COMPARISON_FILES.kind)


def _write_runs(path: Path, outcomes: Sequence[Outcome]) -> None:
    if outcomes:
        write_csv(path, run_columns(outcomes), COMPARISON_FILES.kind)
    else:
        # An earlier comparison's file would be taken for this one's.
        remove(path, COMPARISON_FILES.kind)


def _summary(comparison: Comparison, document: Document) -> dict[str, Any]:
    standings = comparison.standings()
    return {
        "format_version": FORMAT_VERSION,
        "kind": comparison.kind.name,
        "target_s": comparison.target_s,
        "seeds": list(comparison.seeds),
        "tuning": {"settings_each": comparison.tries, "seeds": list(comparison.tuning_seeds)},
        "fair": not unfairness(comparison),
        "users_policy": comparison.users and comparison.users.name,
        "findings": document.findings,
        "standings": [tables.standing_row(standings, entry) for entry in standings.rows] if standings else [],
        "points": [tables.setting_row(comparison.kind, entry) for entry in comparison.reported()],
        "warnings": document.warnings,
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

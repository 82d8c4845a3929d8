"""A comparison's tables: as text for people, and as rows of numbers for programs."""

from collections.abc import Sequence
from typing import Any

from aimd_lab.analysis.wording import percent
from aimd_lab.experiments.compare.comparison import Comparison
from aimd_lab.experiments.compare.kinds import ComparisonKind
from aimd_lab.experiments.compare.standings import ScoredSetting, Standings, ratio_of
from aimd_lab.experiments.compare.trials import Outcome
from aimd_lab.experiments.search.settings import label
from aimd_lab.report.many_runs.comparison_findings import name_of
from aimd_lab.report.many_runs.table import Measure, RunsRow, measure_of, measures_of, table_of_runs
from aimd_lab.report.tables import Table


def main_rows(standings: Standings, is_fair: bool) -> list[ScoredSetting]:
    """The subject, and then the others: by rank, or by name if the comparison is not fair.

    Policies with a part removed are left to a table of their own, unless there is nothing else.
    """
    rows = [row for row in standings.rows if row not in standings.ablations or not standings.rivals]
    others = [row for row in rows if row is not standings.subject]
    if not is_fair:
        others.sort(key=name_of)
    elif standings.subject is not standings.reference:
        others.sort(key=lambda row: (row in standings.bounds, standings.place(row)))
    return [standings.subject, *others]


def standings_table(
    standings: Standings, entries: Sequence[ScoredSetting], columns: Sequence[str], *, is_fair: bool
) -> Table:
    """An unfair comparison gets no ratios, and no row is called the best."""
    kind = standings.kind
    measures = measures_of(columns)
    if is_fair and kind.goal in columns:
        measures["ratio"] = Measure("goodput ratio" if kind.more_is_better else "p99 ratio", form=",.2f")
    rows = []
    for entry in entries:
        labels = [_marked(kind, entry, name_of(entry)), _note(standings, entry, is_fair)]
        rows.append(_row(kind, entry, labels, ratio=ratio_of(entry, standings.subject, kind.goal).value))
    return table_of_runs(["policy", "note"], measures, rows)


def settings_table(kind: ComparisonKind, entries: Sequence[ScoredSetting], names: Sequence[str]) -> Table:
    """A live run's row also gives its difference from the simulation of the same setting."""
    simulated = {entry.trial.name: entry for entry in entries if entry.trial.mode == "simulated"}
    has_live = any(entry.trial.mode == "live" for entry in entries)
    compared = [name for name in [kind.goal, *kind.costs][:2] if has_live and name in names]
    rows = []
    for entry in entries:
        twin = simulated.get(entry.trial.name, entry)
        gaps = {
            f"{name}_gap": entry.figures[name] / twin.figures[name] - 1
            for name in compared
            if twin is not entry and twin.figures[name]
        }
        labels = [_marked(kind, entry, entry.contender.name), entry.trial.label]
        rows.append(_row(kind, entry, [*labels, entry.trial.mode] if has_live else labels, **gaps))
    columns = measures_of(names)
    for name in compared:
        columns[f"{name}_gap"] = Measure(f"{measure_of(name).heading.split()[0]} vs simulated", form=percent)
    return table_of_runs(["policy", "setting", "mode"] if has_live else ["policy", "setting"], columns, rows)


def loads_table(kind: ComparisonKind, entries: Sequence[ScoredSetting], names: Sequence[str]) -> Table:
    rows = [_row(kind, entry, [entry.contender.name], load=entry.trial.load or 0.0) for entry in entries]
    load = {"load": Measure("offered a second", form=",.4g")}
    return table_of_runs(["policy"], load | measures_of(names), rows)


def contenders_table(comparison: Comparison) -> Table:
    """What each name stands for."""
    rows = []
    for one in comparison.contenders:
        named = [key for key in ("policy", "admission", "allocation") if key in one.options]
        policies = " / ".join(str(one.options[key]).rpartition("aimd_lab.experiments.")[2] for key in named)
        fixed = label({key: value for key, value in one.options.items() if key not in named})
        rows.append([one.name, policies, fixed, label(one.knobs) if comparison.tries else "", one.about])
    return Table(["policy", "is", "options", "tuned within", "note"], rows, labels=5)


def run_row(outcome: Outcome) -> dict[str, Any]:
    trial = outcome.trial
    names = {"policy": trial.contender.name, "setting": trial.label, "mode": trial.mode, "seed": trial.seed}
    return names | outcome.summary.figures | {"role": trial.contender.role, "stage": trial.stage}


def setting_row(kind: ComparisonKind, entry: ScoredSetting) -> dict[str, Any]:
    return {
        "policy": entry.contender.name,
        "setting": entry.trial.label,
        "role": entry.contender.role,
        "tuned": entry.is_tuned,
        "mode": entry.trial.mode,
        "seeds": len(entry.runs),
        **entry.figures,
        **{f"{name}_interval": entry.runs.interval(name) for name in kind.columns},
        "lowest_p99_s": min(entry.runs.values("p99_s")),
        "highest_p99_s": max(entry.runs.values("p99_s")),
        "complete": kind.is_complete(entry.figures),
    }


def standing_row(standings: Standings, entry: ScoredSetting) -> dict[str, Any]:
    ratio = standings.versus(entry)
    return setting_row(standings.kind, entry) | {
        "reference": entry is standings.reference,
        "best_rival": entry is standings.best_rival,
        "equal_cost": not standings.overspent(entry),
        "ratio": ratio.value,
        "ratio_low": ratio.low,
        "ratio_high": ratio.high,
    }


def _row(kind: ComparisonKind, entry: ScoredSetting, labels: Sequence[str], **more: float) -> RunsRow:
    """The goal and the main cost are shown with their intervals."""
    intervals = {name: entry.runs.interval(name) for name in [kind.goal, *kind.costs][:2]}
    return RunsRow(labels, {**entry.figures, **more}, intervals)


def _note(standings: Standings, entry: ScoredSetting, is_fair: bool) -> str:
    notes = []
    if entry is standings.subject and standings.subject_is_users:
        notes.append("your policy")
    if entry is standings.best_other and is_fair:
        notes.append("best of the others")
    if entry.contender.role == "bound":
        notes.append("knows the future")
    if standings.overspent(entry, standings.subject):
        notes.append("costs more")
    return ", ".join(notes)


def _marked(kind: ComparisonKind, entry: ScoredSetting, name: str) -> str:
    return name if kind.is_complete(entry.figures) else f"{name} (incomplete)"

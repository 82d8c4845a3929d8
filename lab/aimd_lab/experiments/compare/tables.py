"""A comparison's tables: as text for people, and as rows of numbers for programs."""

from collections.abc import Sequence
from math import isnan
from typing import Any

from aimd_lab.analysis.wording import NO_FIGURE, percent
from aimd_lab.experiments.compare.contenders import label
from aimd_lab.experiments.compare.findings import name_of
from aimd_lab.experiments.compare.kinds import ComparisonKind
from aimd_lab.experiments.compare.stages import Comparison
from aimd_lab.experiments.compare.standings import ScoredSetting, Standings
from aimd_lab.experiments.compare.trials import Outcome
from aimd_lab.experiments.measures import measure_of
from aimd_lab.report.tables import Table

Row = dict[str, Any]


def standings_table(standings: Standings, *, settings: bool = True) -> Table:
    kind, rows = standings.kind, []
    for point in standings.rows:
        role: str = "best rival" if point is standings.best_rival else point.contender.role
        role = "reference" if point is standings.reference and role != "ours" else role
        note = ", costs more" if standings.overspent(point) else ""
        ratio = standings.versus(point).value
        names = [_name(kind, point), role + note, point.trial.label or "defaults"]
        if not settings:
            names = [name_of(point) + names[0].removeprefix(point.contender.name), names[1]]
        rows.append([*names, *_cells(kind, point), NO_FIGURE if isnan(ratio) else f"{ratio:,.2f}"])
    labels = ["policy", "role", "setting"][: 2 + settings]
    relative = f"{'goodput' if kind.more_is_better else 'p99'} ratio"
    return Table([*labels, *_headings(kind), relative], rows, labels=len(labels))


def points_table(kind: ComparisonKind, points: Sequence[ScoredSetting]) -> Table:
    """With live runs, each is set against its simulated twin."""
    simulated = {(p.contender.name, p.trial.label): p for p in points if p.trial.mode == "simulated"}
    live = len(simulated) < len(points)
    twinned = [kind.goal, *kind.costs][:2] if live else []
    rows = []
    for point in points:
        twin = simulated.get((point.contender.name, point.trial.label), point)
        gaps = [
            percent(point.figures[name] / twin.figures[name] - 1)
            if twin is not point and twin.figures[name]
            else ""
            for name in twinned
        ]
        rows.append(
            [_name(kind, point), point.trial.label, *[point.trial.mode] * live, *_cells(kind, point), *gaps]
        )
    labels = ["policy", "setting", *["mode"] * live]
    against = [f"{measure_of(name).heading.split()[0]} vs simulated" for name in twinned]
    return Table([*labels, *_headings(kind), *against], rows, labels=len(labels))


def loads_table(kind: ComparisonKind, points: Sequence[ScoredSetting]) -> Table:
    rows = [[p.contender.name, f"{p.trial.load:,.4g}", *_cells(kind, p)] for p in points]
    return Table(["policy", "offered a second", *_headings(kind)], rows)


def contenders_table(comparison: Comparison) -> Table:
    """What each name stands for."""
    rows = []
    for one in comparison.contenders:
        named = [key for key in ("policy", "admission", "allocation") if key in one.options]
        policies = " / ".join(str(one.options[key]).rpartition("aimd_lab.experiments.")[2] for key in named)
        fixed = label({key: value for key, value in one.options.items() if key not in named})
        rows.append([one.name, policies, fixed, label(one.knobs) if comparison.tries else "", one.about])
    return Table(["policy", "is", "options", "tuned within", "note"], rows, labels=5)


def run_row(outcome: Outcome) -> Row:
    trial = outcome.trial
    names = {"policy": trial.contender.name, "setting": trial.label, "mode": trial.mode, "seed": trial.seed}
    return names | outcome.reading.figures | {"role": trial.contender.role, "stage": trial.stage}


def point_row(kind: ComparisonKind, point: ScoredSetting) -> Row:
    tails = [run["p99_s"] for run in point.runs.values()]
    return {
        "policy": point.contender.name,
        "setting": point.trial.label,
        "role": point.contender.role,
        "tuned": point.is_tuned,
        "mode": point.trial.mode,
        "seeds": len(point.runs),
        **point.figures,
        **{f"{name}_interval": point.interval(name) for name in kind.columns},
        "lowest_p99_s": min(tails),
        "highest_p99_s": max(tails),
        "complete": kind.is_complete(point.figures),
    }


def standing_row(standings: Standings, point: ScoredSetting) -> Row:
    ratio = standings.versus(point)
    return point_row(standings.kind, point) | {
        "reference": point is standings.reference,
        "best_rival": point is standings.best_rival,
        "equal_cost": not standings.overspent(point),
        "ratio": ratio.value,
        "ratio_low": ratio.low,
        "ratio_high": ratio.high,
    }


def _name(kind: ComparisonKind, point: ScoredSetting) -> str:
    return point.contender.name + ("" if kind.is_complete(point.figures) else " (incomplete)")


def _headings(kind: ComparisonKind) -> list[str]:
    return [measure_of(name).heading for name in kind.columns]


def _cells(kind: ComparisonKind, point: ScoredSetting) -> list[str]:
    cells = []
    for name in kind.columns:
        measure, interval = measure_of(name), point.interval(name)
        spread = (
            f" ± {measure.text(interval)}" if interval > 0 and name in (kind.goal, *[*kind.costs][:1]) else ""
        )
        cells.append(measure.text(point.figures[name]) + spread)
    return cells

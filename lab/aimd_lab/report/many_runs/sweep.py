"""A sweep's results: its document, its tables for programs, and its files."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from math import isnan, nan
from pathlib import Path
from typing import Any

from aimd_lab.analysis.wording import duration, listed, within
from aimd_lab.experiments.running.tasks import GOODPUT_FIGURES, SCALING_FIGURES, usual_target_s
from aimd_lab.experiments.sweep import SweepPoint, is_number, label_of, text_of
from aimd_lab.report.document import Block, Document, NoteList, TitledTable, write_document
from aimd_lab.report.many_runs.sweep_plots import sweep_plots
from aimd_lab.report.many_runs.table import (
    AGAINST_THE_MODEL,
    MEASURES,
    Measure,
    RunsRow,
    by_window,
    columns_of,
    measure_of,
    measures_of,
    table_of_runs,
)
from aimd_lab.report.tables import Table
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.files import OutputFiles
from aimd_shared.errors import SettingError, suggest

SWEEP_PAGE = "sweep.html"
SWEEP_FILES = OutputFiles("sweep", ["sweep.csv", "runs.csv", SWEEP_PAGE], run_folders="*-seed-*")
STEADY_LATENCY = "measured_s"
"""Mean latency in the steady state. If it is a sweep's first metric, the report compares it with the
paper's formula."""
_MORE_IS_BETTER = ("goodput", "throughput")
_MOST_LISTED = 6
_WITH_A_FIT = "The ranges are 95% intervals, from chance and from the error of the service's profile."
_RUNS = {"runs": Measure("runs", form=",.0f")}
_MODEL_COLUMNS = AGAINST_THE_MODEL | {
    "fluid": Measure("formula applies", form=lambda applies: "yes" if applies else "no"),
}
_MODEL_NOTE = (
    "Latency runs from arrival to the middle of service. Explained is the latency that a replay of the run "
    "gives, overhead included. Requests a cycle are for one worker."
)


def choose_metrics(points: Sequence[SweepPoint], metric: str | None = None) -> list[str]:
    """The figures to plot, the main one first."""
    has_price = any(point.scenario.price is not None for point in points)
    has_scaling = has_price or any(point.scenario.scaling for point in points)
    has_goodput = any(point.scenario.client or point.scenario.overload for point in points)
    usual = ["goodput", "p99_s"] if has_goodput else ["p99_s"]
    if has_scaling:
        usual.append("cost" if has_price else "replica_seconds")
    is_long = any(point.is_long for point in points)
    if metric is None:
        return usual if has_scaling or has_goodput or is_long else [STEADY_LATENCY, *usual]
    if (name := metric if metric in MEASURES else f"{metric}_s") not in MEASURES:
        raise SettingError(f"the metric cannot be {metric!r}; {suggest(str(metric), MEASURES)}")
    if name == STEADY_LATENCY and is_long:
        raise SettingError(
            f"the metric {name} needs a row for each request, and a long run has none; try mean"
        )
    if name in SCALING_FIGURES and not has_scaling:
        raise SettingError(f"the metric {name} needs a scenario with [scaling]")
    if name == "cost" and not has_price:
        raise SettingError("the metric cost needs a price in the scenario's [scaling] table")
    if name in GOODPUT_FIGURES and not has_goodput:
        raise SettingError(f"the metric {name} needs a scenario with [client] or [overload]")
    return list(dict.fromkeys([name, *usual]))


def sweep_document(
    points: Sequence[SweepPoint], metrics: Sequence[str], mode: str, target_s: float | None = None
) -> Document:
    """Every point must have at least one run. `mode` says how they were made, such as "simulated"."""
    body: list[Block] = list(sweep_plots(points, metrics))
    if metrics[0] == STEADY_LATENCY:
        caveats = [f"At {point.label}: {' '.join(point.caveats)}" for point in points if point.caveats]
        findings = [f"{_extremes(points, STEADY_LATENCY)} {_against_the_formula(points)}"]
        about_intervals = _about_intervals(points)
        steady = TitledTable("Means after the warm-up, in ms", _table_against_the_model(points))
        summary = [steady._replace(notes=[about_intervals, *caveats[:1]])]
        body.append(steady._replace(notes=[f"{_MODEL_NOTE} {about_intervals}"]))
        body.append(NoteList("Where the paper's formula does not apply", caveats))
        body += _tables_of_runs(points, ["p99_s", "p50_s", *metrics[1:]], target_s)
    else:
        extremes = " ".join([_extremes(points, metrics[0]), *_what_it_costs(points, metrics)])
        findings = [_at_each_count(points, metrics) or extremes]
        summary = _tables_of_runs(points, [metrics[0], *_usual_figures(points), *metrics], target_s)
        body += summary
        summary = summary[::-1]
    return Document(
        title="Sweep of " + " and ".join(points[0].values),
        subtitle=f"{mode}, {points[0].scenario.duration:g} s a run",
        findings=findings,
        warnings=_warnings(points),
        summary=summary,
        body=body,
    )


def point_columns(points: Sequence[SweepPoint], metrics: Sequence[str]) -> dict[str, Any]:
    rows = [
        {**_values(point), "runs": len(point.runs), **point.mean}
        | {f"{name}_interval": point.interval(name) for name in metrics if name != STEADY_LATENCY}
        | {"caveats": " ".join(point.caveats), "warnings": " ".join(point.warnings)}
        for point in points
    ]
    return columns_of(rows)


def run_columns(points: Sequence[SweepPoint]) -> dict[str, Any]:
    return columns_of(
        [{**_values(p), "seed": seed, **row} for p in points for seed, row in p.runs.rows.items()]
    )


def write_sweep(
    folder: Path, points: Sequence[SweepPoint], metrics: Sequence[str], document: Document
) -> None:
    write_csv(folder / "sweep.csv", point_columns(points, metrics), SWEEP_FILES.kind)
    write_csv(folder / "runs.csv", run_columns(points), SWEEP_FILES.kind)
    write_document(document, folder / SWEEP_PAGE, SWEEP_FILES.kind)


def _values(point: SweepPoint) -> dict[str, Any]:
    return {k: text_of(v) if isinstance(v, list | tuple | dict) else v for k, v in point.values.items()}


def _warnings(points: Sequence[SweepPoint]) -> list[str]:
    everywhere = [line for line in points[0].warnings if all(line in point.warnings for point in points)]
    local = [f"At {p.label}: {line}" for p in points for line in p.warnings if line not in everywhere]
    return everywhere + local


def _against_the_formula(points: Sequence[SweepPoint]) -> str:
    inside = [point for point in points if not point.caveats]
    if not inside:
        return "The paper's formula applies at none of these values."
    near = f"It is within {within(point.mean['formula_error'] for point in inside)} of the paper's formula"
    if len(inside) == len(points):
        return f"{near} throughout." if points[1:] else f"{near}."
    return f"{near}, except that the formula does not apply at {_outside(points)}."


def _outside(points: Sequence[SweepPoint]) -> str:
    """The points at which the fluid model does not apply, such as "workers = 1, 16 to 32"."""
    key, *others = points[0].values
    if others:
        return f"{sum(bool(point.caveats) for point in points)} of the {len(points)} points"
    stretches = []
    for applies, neighbours in groupby(points, lambda point: not point.caveats):
        values = [point.values[key] for point in neighbours]
        if not applies and len(values) > 2 and all(map(is_number, values)):
            stretches.append(f"{values[0]:g} to {values[-1]:g}")
        elif not applies:
            stretches += map(text_of, values)
    return f"{key} = {', '.join(stretches)}"


def _about_intervals(points: Sequence[SweepPoint]) -> str:
    if any(point.at_fit_ends for point in points):
        return _WITH_A_FIT
    if all(point.repeats_exactly for point in points):
        return "The seed changes nothing here, so each value has one run; ± is the 95% interval of its mean."
    if any(len(point.runs) == 1 for point in points):
        return "± is the 95% interval across runs; for a single run, across its batches."
    return "± is the 95% interval across runs."


def _best_and_worst(points: Sequence[SweepPoint], metric: str) -> list[SweepPoint]:
    """The points with the lowest and the highest figure, the better first. Empty if none has the figure."""
    known = [point for point in points if not isnan(point.mean.get(metric, nan))]
    known.sort(key=lambda point: point.mean[metric], reverse=metric in _MORE_IS_BETTER)
    return [known[0], known[-1]] if known else []


def _extremes(points: Sequence[SweepPoint], metric: str) -> str:
    measure = measure_of(metric)
    name = measure.name or measure.heading
    if not (ends := _best_and_worst(points, metric)):
        return f"No run gave a figure for {name}."
    best, worst = ends
    first, second = (measure.in_words(point.mean[metric]) for point in ends)
    # A percentile keeps its small p at the start of a sentence.
    subject = name if name[1].isdigit() else name[0].upper() + name[1:]
    if first == second:
        return f"{subject} is {first} at {best.label if best is worst else 'every value'}."
    better, worse = ("highest", "lowest") if metric in _MORE_IS_BETTER else ("lowest", "highest")
    return f"{subject} is {better} at {best.label} ({first}), and {worse} at {worst.label} ({second})."


def _at_each_count(points: Sequence[SweepPoint], metrics: Sequence[str]) -> str:
    """A few counts of a service's replicas ask how many are enough, which the extremes do not answer."""
    same = {key: value for key, value in points[0].values.items() if key != "workers"}
    only_counts = "workers" in points[0].values and all(same.items() <= p.values.items() for p in points)
    if not (only_counts and points[0].scenario.service and 2 < len(points) <= _MOST_LISTED):
        return ""
    if points[0].scenario.scaling or any(isnan(point.mean.get(metrics[0], nan)) for point in points):
        return ""
    measure = measure_of(metrics[0])
    each = [f"{measure.in_words(p.mean[metrics[0]])} with {p.values['workers']}" for p in points]
    each[0] += " replica" if points[0].values["workers"] == 1 else " replicas"
    start = f"At {label_of(same)}, expect" if same else "Expect"
    return f"{start} {measure.name or measure.heading} to be {listed(each)}."


def _what_it_costs(points: Sequence[SweepPoint], metrics: Sequence[str]) -> list[str]:
    """The cost at the two points that `_extremes` names."""
    cost = next((name for name in metrics[1:] if name in ("cost", "replica_seconds")), None)
    ends = _best_and_worst(points, metrics[0])
    if cost is None or not ends or ends[0].mean[metrics[0]] == ends[1].mean[metrics[0]]:
        return []
    first, second = (measure_of(cost).in_words(point.mean.get(cost, nan)) for point in ends)
    return [f"They cost {first} and {second}."]


def _about_seeds(points: Sequence[SweepPoint]) -> str:
    about = "Figures are means over the runs, and ± is the 95% interval across them."
    if any(point.at_fit_ends for point in points):
        about = f"Figures are means over the runs. {_WITH_A_FIT}"
    elif all(point.repeats_exactly for point in points):
        about = "The seed changes nothing here, so each point has one run."
    elif all(len(point.runs) == 1 for point in points):
        about = "Each point has one run, and so no interval."
    if "goodput" in points[0].mean:
        about += " Response time leaves out what was refused or expired."
    return about


def _table_against_the_model(points: Sequence[SweepPoint]) -> Table:
    rows = []
    for point in points:
        mean = point.mean
        derived = {"unexplained_s": mean["measured_s"] - mean["explained_s"], "fluid": not point.caveats}
        rows.append(_row(point, STEADY_LATENCY, mean | derived))
    return table_of_runs(list(points[0].values), _RUNS | _MODEL_COLUMNS, rows)


def _about_the_target(
    points: Sequence[SweepPoint], names: Sequence[str], target_s: float | None
) -> list[str]:
    limits_s = {target_s or usual_target_s(point.scenario) for point in points}
    limit = duration(min(limits_s)) if len(limits_s) == 1 else "the client's time-out"
    notes = {
        "late_share": f"Late is the share of requests that were not answered within {limit}.",
        "time_outside_share": f"Time outside is the share of time with a request unanswered after {limit}.",
    }
    said = [note for name, note in notes.items() if name in names]
    return [" ".join([*said, "--target sets that limit."])] if said else []


def _tables_of_runs(
    points: Sequence[SweepPoint], names: Sequence[str], target_s: float | None
) -> list[TitledTable]:
    """A table for each stretch of time that the figures cover. The first figure has its interval."""
    rows = [_row(point, names[0], point.mean) for point in points]
    warmups = {point.scenario.warmup for point in points}
    return [
        TitledTable(
            f"Figures {window}",
            table_of_runs(list(points[0].values), _RUNS | measures_of(own), rows),
            ([_about_seeds(points)] if names[0] in own else []) + _about_the_target(points, own, target_s),
        )
        for window, own in by_window(names, has_warmup=any(warmups))
    ]


def _row(point: SweepPoint, metric: str, figures: dict[str, float]) -> RunsRow:
    labels = list(map(text_of, point.values.values()))
    figures = figures | {"runs": len(point.runs)}
    return RunsRow(labels, figures, {metric: point.interval(metric)}, {metric: point.bounds(metric)})


def _usual_figures(points: Sequence[SweepPoint]) -> Iterator[str]:
    known = {name for point in points for name in point.mean}
    if "goodput" in known:
        yield from ("offered_rate", "goodput", "refused_share", "expired_share", "wasted_work_share")
    yield from ("p50_s", "p99_s")
    if "replica_seconds" in known:
        yield from SCALING_FIGURES
    elif not points[0].scenario.service:
        # These are the paper's costs. For a service, "capacity" would be read as how full a replica is.
        yield from ("capacity", "rate_changes_per_worker_s")
    if "goodput" not in known:
        yield "time_outside_share"

"""The results of `aimd diff`: what differs between two runs, in words, a picture and tables."""

import json
from collections.abc import Callable, Sequence
from math import isfinite, isnan
from typing import Any

from aimd_lab.analysis.difference import Difference, Estimate, FigureDifference
from aimd_lab.analysis.figures import FIGURES
from aimd_lab.analysis.wording import NO_FIGURE, counted, number
from aimd_lab.report.diff_plots import diff_plots
from aimd_lab.report.document import Document, PlotGrid, TitledTable
from aimd_lab.report.many_runs.table import columns_of
from aimd_lab.report.notebook import Result, result_arguments
from aimd_lab.report.tables import Table
from aimd_lab.runs.files import OutputFiles
from aimd_lab.runs.folder import REPORT
from aimd_lab.runs.json_data import json_data

DIFF_FILES = OutputFiles("diff of two runs", [REPORT])
_PLACES = ("first", "second")
_LARGE_RATIO = 1.25
"""A change this large is named even if chance could explain it."""
_MOST_SETTINGS_NAMED, _MOST_SETTINGS_PRINTED, _LONGEST_VALUE = 3, 20, 50
_IN_A_SENTENCE = {
    "p99": "p99 response time",
    "p95": "p95 response time",
    "mean": "mean response time",
    "p50": "p50 response time",
    "unserved": "share of requests unserved",
    "cost": "cost",
    "mean_replicas": "mean replica count",
    "capacity": "capacity",
    "replica_seconds": "total of replica-seconds",
    "max": "longest response time",
    "scaling_changes": "number of scaling changes",
}
"""In order of importance."""
_ERRATIC = ("max", "scaling_changes")


class DiffResult(Result):
    """A row for each figure. `runs` has a row for each of the two."""

    def __init__(self, found: Difference, names: Sequence[str]) -> None:
        self.document = _document(found, names)
        runs = [
            {"name": name, "mode": side.run.mode, "duration_s": side.run.duration_s}
            | {"requests": side.figures.requests, "unserved": side.figures.unserved}
            for name, side in zip(names, found.sides, strict=True)
        ]
        rows = list(map(_row, found.figures))
        super().__init__(columns_of(rows), runs=columns_of(runs), **result_arguments(self.document))
        self.differs = [each.name for each in found.figures if each.differs]
        """The figures that differ by more than chance."""
        self.settings = {each.key: (each.first, each.second) for each in found.settings}
        self.comparable = not found.reasons_not_to_compare

    def as_json(self) -> dict[str, Any]:
        more = {"differs": self.differs, "comparable": self.comparable, "settings": self.settings}
        return super().as_json() | dict(json_data(more))


def _row(figure: FigureDifference) -> dict[str, Any]:
    row: dict[str, Any] = {"figure": figure.name}
    for name, estimate in (("first", figure.first), ("second", figure.second), ("change", figure.change)):
        row |= {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    return row | {"differs": figure.differs}


def _document(found: Difference, names: Sequence[str]) -> Document:
    labels = [f"{place}: {name}" for place, name in zip(_PLACES, names, strict=True)]
    figures = TitledTable("Whole runs", _figures_table(found, labels), _notes(found))
    settings = [_settings_table(found, len(found.settings))] if found.settings else []
    printed = [_settings_table(found, _MOST_SETTINGS_PRINTED)] if found.settings else []
    return Document(
        title="AIMD testbed: two runs side by side",
        subtitle=" · ".join(
            f"{label} ({side.run.mode}, {counted(side.figures.requests, 'request')})"
            for label, side in zip(labels, found.sides, strict=True)
        ),
        findings=[_answer(found), _about_settings(found)],
        warnings=_warnings(found),
        summary=[*printed, figures],
        body=[PlotGrid("", diff_plots(found, labels)), figures, *settings],
    )


def _answer(found: Difference) -> str:
    modes = [side.run.mode for side in found.sides]
    first, second = (f"the {word} run" for word in (_PLACES if modes[0] == modes[1] else modes))
    for side, name in zip(found.sides, (first, second), strict=True):
        if not side.figures.finished:
            return f"No request finished in {name}, so the two cannot be compared."
    by_name = {each.name: each for each in found.figures}
    named = [by_name[name] for name in _IN_A_SENTENCE if name in by_name]
    beyond_noise = _leading([each for each in named if each.differs])
    covered = {FIGURES[each.name].about for each in beyond_noise}
    doubtful = [each for each in named if FIGURES[each.name].about not in covered and _is_large(each)]
    if beyond_noise:
        answer = f"Compared with {first}, {second} has {_listed(list(map(_clause, beyond_noise)))}."
    elif all(each.differs is None for each in named):
        return "These runs have too few requests to tell a difference from noise."
    elif doubtful:
        answer = "These runs cannot show a difference beyond noise."
    else:
        return f"No figure differs beyond noise between {first} and {second}."
    if doubtful:
        return f"{answer} {second.capitalize()} has {_clause(doubtful[0])}, but that may be chance."
    if "time" not in covered and by_name["p50"].differs is False:
        return f"{answer} Response times differ by no more than noise."
    cost = next(
        (each for each in named if each.name in ("cost", "mean_replicas") and each.differs is False), None
    )
    if cost and "cost" not in covered:
        return f"{answer} Its {_IN_A_SENTENCE[cost.name]} differs by no more than noise ({_values(cost)})."
    return answer


def _leading(figures: Sequence[FigureDifference]) -> list[FigureDifference]:
    """One figure of each kind, and another only if it went the other way."""
    leading: dict[tuple[str, bool], FigureDifference] = {}
    for each in [each for each in figures if each.name not in _ERRATIC] or figures:
        leading.setdefault((FIGURES[each.name].about, each.second.value > each.first.value), each)
    return list(leading.values())


def _is_large(figure: FigureDifference) -> bool:
    if figure.differs is not False or figure.name in _ERRATIC:
        return False
    if figure.name == "unserved":
        return abs(figure.change.value) > 0.01
    return not 1 / _LARGE_RATIO < 1 + figure.change.value < _LARGE_RATIO


def _values(figure: FigureDifference) -> str:
    text = FIGURES[figure.name].text
    return f"{text(figure.second.value)} against {text(figure.first.value)}"


def _clause(figure: FigureDifference) -> str:
    change = figure.change.value
    noun = _IN_A_SENTENCE[figure.name]
    values = _values(figure)
    if figure.name == "unserved" or not isfinite(change):
        return f"a {'higher' if figure.second.value > figure.first.value else 'lower'} {noun} ({values})"
    if change >= 1:
        return f"{number(1 + change, 2)} times the {noun} ({values})"
    size = number(100 * abs(change), 3 if change < -0.99 else 2)
    return f"{size}% {'higher' if change > 0 else 'lower'} {noun} ({values})"


def _listed(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def _about_settings(found: Difference) -> str:
    keys = [each.key for each in found.settings]
    if len(keys) > _MOST_SETTINGS_NAMED:
        keys[_MOST_SETTINGS_NAMED:] = [f"{len(keys) - _MOST_SETTINGS_NAMED:,} more"]
    text = f"The settings differ in {_listed(keys)}." if keys else "No setting differs."
    if not all(side.run.scenario for side in found.sides):
        text += " A measured run records only some of its settings, so others may differ too."
    return text


def _warnings(found: Difference) -> list[str]:
    warnings = list(found.reasons_not_to_compare)
    if found.may_be_too_narrow:
        warnings.append(
            "One decision of an autoscaler can last for minutes, so in runs this short the intervals may be "
            "much too narrow. Repeat a run before you trust a difference."
        )
    for place, side in zip(_PLACES, found.sides, strict=True):
        figures = side.figures
        if missing := figures.requests - figures.finished:
            warnings.append(
                f"The {place} run's response times leave out {missing:,} of its {figures.requests:,} "
                "requests, which never finished. That makes it look faster."
            )
    own = [side.run.warnings for side in found.sides]
    warnings += [f"In both runs: {line}" for line in own[0] if line in own[1]]
    for place, lines, others in zip(_PLACES, own, own[::-1], strict=True):
        warnings += [f"In the {place} run: {line}" for line in lines if line not in others]
    return warnings


def _figures_table(found: Difference, labels: Sequence[str]) -> Table:
    rows = []
    for each in found.figures:
        kind = FIGURES[each.name]
        change = _points if each.name == "unserved" else _percent
        cells = [_cell(each.first, kind.text), _cell(each.second, kind.text), _cell(each.change, change)]
        rows.append([kind.label, *cells, {True: "yes", False: "no", None: NO_FIGURE}[each.differs]])
    return Table(["", *labels, "change", "beyond noise"], rows)


def _percent(change: float) -> str:
    places = 1 if abs(change) < 0.1 else 0
    return f"{change:+z,.{places}%}".replace("-", "−") if isfinite(change) else NO_FIGURE


def _points(share: float) -> str:
    return f"{100 * share:+z.2f} points".replace("-", "−") if isfinite(share) else NO_FIGURE


def _cell(estimate: Estimate, text: Callable[[float], str]) -> str:
    if isnan(estimate.low) or text(estimate.low) == text(estimate.high):
        return text(estimate.value)
    return f"{text(estimate.value)} ({_without_unit(text(estimate.low), text(estimate.high))})"


def _without_unit(low: str, high: str) -> str:
    """Such as "90 to 110 ms", where both ends have the same unit."""
    amount, _, unit = low.partition(" ")
    return f"{amount if unit == high.partition(' ')[2] else low} to {high}"


def _notes(found: Difference) -> list[str]:
    sources = []
    if repeats := max(len(side.repeats) for side in found.sides):
        sources.append(f"{repeats} more simulations with other seeds")
    if not all(side.repeats and side.run.mode == "simulated" for side in found.sides):
        sources.append("the ups and downs within a run")
    notes = [f"Brackets give 95% intervals (99% in the change column), from {_listed(sources)}."]
    if any(each.differs is False and each.change.low * each.change.high > 0 for each in found.figures):
        notes.append("A change of under 2% in a time, or 1% in a cost, counts as none.")
    if found.uses_predictions:
        notes.append(
            "A profiled service's simulation shows its 95% prediction interval, with the fit's error, "
            "and a change is judged by that."
        )
    elif any(side.figures.prediction for side in found.sides):
        notes.append("Both runs rest on the same fit of a service, so its error is left out.")
    return notes


def _settings_table(found: Difference, most: int) -> TitledTable:
    rows = [[each.key, _setting(each.first), _setting(each.second)] for each in found.settings[:most]]
    left_out = len(found.settings) - len(rows)
    notes = [f"The report has {left_out:,} more."] if left_out else []
    return TitledTable("Settings that differ", Table(["", *_PLACES], rows, labels=3), notes)


def _setting(value: object) -> str:
    if value is None:
        return "not set"
    if isinstance(value, float):
        return f"{value:.10g}"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    half = _LONGEST_VALUE // 2
    return text if len(text) <= _LONGEST_VALUE else f"{text[:half]}…{text[-half:]}"

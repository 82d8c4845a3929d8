"""What a tuning gives back: a scenario, what was found of it, and all that was tried."""

from math import inf
from typing import Any

import tomlkit

from aimd_lab.analysis.wording import counted, duration, number, printable
from aimd_lab.experiments.compare.contenders import label
from aimd_lab.experiments.measures import measure_of
from aimd_lab.experiments.results import Result, columns_of
from aimd_lab.experiments.tuning.aimd import Goal, Tuning
from aimd_lab.experiments.tuning.scaler import Candidate, ScalerTuner
from aimd_lab.report import charts
from aimd_lab.report.tables import Table
from aimd_shared.scenario import Scenario

_MOST_SHOWN = 8


class Tuned(Result):
    """The first row is the choice."""

    def __init__(self, scenario: Scenario, rows: list[dict[str, Any]], **rest: Any) -> None:
        super().__init__(columns_of(rows), **rest)
        self.scenario = scenario

    def toml(self) -> str:
        """The scenario's file, under what was found of it."""
        settings = {"duration": self.scenario.duration} | self.scenario.model_dump(exclude_defaults=True)
        if self.scenario.scaling:
            # Left out, these would follow from the autoscaler.
            settings |= {"admission": self.scenario.admission, "allocation": self.scenario.allocation}
        notes = "".join(f"# {printable(line)}\n" for line in (*self.findings, *self.warnings))
        return notes + tomlkit.dumps(settings)


def of_aimd(goal: Goal, tuning: Tuning) -> Tuned:
    service, groups = tuning.analysis.service, tuning.scenario.workers
    findings = [
        f"Simulated {goal.metric} latency, end to end: {duration(tuning.latency_s)}. "
        f"Target: {duration(goal.latency_s)}.",
        f"T* is {duration(tuning.period_s)}; capacity is {number(service.capacity)} times the work served.",
        f"Each worker changes its rate {number(service.rate_changes_per_worker_s)} times a second.",
    ]
    caveats = (f"Outside the fluid model. {caveat}" for caveat in tuning.analysis.steady.caveats)
    found = {"period_s": tuning.period_s, f"{goal.metric}_s": tuning.latency_s, "capacity": service.capacity}
    rows = [{"count": g.count, "alpha": g.alpha, "beta": g.beta, "u0": g.u0, **found} for g in groups]
    plot = charts.new_plot("", "seconds")
    latencies = {name: getattr(service, f"{name}_s") for name in ("mean", "p50", "p95", "p99")}
    plot.add_bar(x=list(latencies), y=list(latencies.values()))
    plot.add_hline(goal.latency_s, line_dash="dash", annotation_text=f"target for {goal.metric}")
    cells = [[f"{g.count:,}", f"{g.alpha:g}", f"{g.beta:g}", f"{g.u0:g}"] for g in groups]
    return Tuned(
        tuning.scenario,
        rows,
        runs=columns_of([found]),
        figures={"Latency": plot},
        findings=findings,
        warnings=[*tuning.analysis.warnings, *caveats],
        shown=Table(["workers", "α", "β", "u0"], cells, labels=0),
    )


def of_scaler(tuner: ScalerTuner, best: Candidate) -> Tuned:
    def place(one: Candidate) -> tuple[bool, bool, float]:
        within = one.latency_s <= tuner.target_s
        return one is not best, not within, one.cost if within else one.latency_s

    ranked, latency = sorted(tuner.tried, key=place), f"{tuner.metric}_s"
    rows: list[dict[str, Any]] = [
        _named(one)
        | {"seeds": len(one.readings), latency: one.latency_s, "replica_seconds": one.cost}
        | {"scaling_changes": one.mean("scaling_changes"), "meets": one.latency_s <= tuner.target_s}
        for one in ranked
    ]
    runs = [
        _named(one) | {"seed": seed, **reading.figures}
        for one in ranked
        for seed, reading in zip(tuner.seeds, one.readings, strict=False)
    ]
    measures = {name: measure_of(name) for name in (latency, "replica_seconds", "scaling_changes")}
    cells = [
        [row["policy"], row["setting"], *(measure.text(row[name]) for name, measure in measures.items())]
        for row in rows[:_MOST_SHOWN]
    ]
    faults = (fault for reading in best.readings for fault in reading.faults)
    return Tuned(
        best.scenario,
        rows,
        runs=columns_of(runs),
        figures={"Latency against cost": _plot(tuner, best)},
        findings=_findings(tuner, best),
        warnings=dict.fromkeys([*tuner.warnings, *faults]),
        shown=Table(["policy", "setting", *(m.heading for m in measures.values())], cells, labels=2),
    )


def _named(one: Candidate) -> dict[str, Any]:
    return {"policy": one.policy, "setting": label(one.setting) or "as given"}


def _findings(tuner: ScalerTuner, best: Candidate) -> list[str]:
    def outcome(one: Candidate) -> str:
        latency = (
            "requests left unserved" if one.latency_s == inf else f"{one.metric} {duration(one.latency_s)}"
        )
        return f"{latency}, for {one.cost:,.0f} replica-seconds"

    seeds = f"the worst of {len(tuner.seeds)} seeds" if len(tuner.seeds) > 1 else "of one run"
    lines = [
        f"The cheapest of {counted(len(tuner.tried), 'setting')} to meet {duration(tuner.target_s)}: "
        f"{best.policy} {label(best.setting) or 'as given'}.",
        f"Simulated: {outcome(best)}. The latency is {seeds}, and has no margin for other traffic.",
    ]
    if best is not tuner.given:
        change = best.cost / tuner.given.cost - 1 if tuner.given.cost else inf
        lines.append(f"As given: {outcome(tuner.given)}. The cost changes by {change:+.0%}.")
    return lines


def _plot(tuner: ScalerTuner, best: Candidate) -> Any:
    plot = charts.new_plot("replica-seconds", f"{tuner.metric} (s)")
    served = [one for one in tuner.tried if one.latency_s < inf]
    groups = {one.policy: [each for each in served if each.policy == one.policy] for one in served}
    marked = {"as given": [tuner.given] * (tuner.given.latency_s < inf), "chosen": [best]}
    for index, (name, group) in enumerate([*groups.items(), *marked.items()]):
        marker = {"size": 14, "symbol": "circle-open", "line_width": 2} if name in marked else {"size": 6}
        costs, latencies = [one.cost for one in group], [one.latency_s for one in group]
        charts.add_series(plot, name, costs, latencies, charts.colour(index), mode="markers", marker=marker)
    ends = [min(one.cost for one in served), max(one.cost for one in served)]
    charts.add_series(plot, "target", ends, [tuner.target_s] * 2, charts.INK, line_dash="dash")
    charts.log_y_axis(plot)
    return plot

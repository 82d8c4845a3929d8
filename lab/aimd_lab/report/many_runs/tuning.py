"""A tuning's results: the scenario that it chose, what that achieves, and everything that was tried."""

from math import inf
from typing import Any

import plotly.graph_objects as go
import tomlkit

from aimd_lab.analysis.wording import counted, duration, number, printable
from aimd_lab.experiments.tuning.aimd import METRICS, Goal, Tuning
from aimd_lab.experiments.tuning.scaler import Candidate, ScalerTuner
from aimd_lab.report import charts
from aimd_lab.report.document import Document, Plot, TitledTable
from aimd_lab.report.many_runs.table import Measure, RunsRow, columns_of, measures_of, table_of_runs
from aimd_lab.report.notebook import Result, result_arguments
from aimd_shared.scenario import Scenario

_MOST_SHOWN = 8
_AIMD_COLUMNS = {
    "count": Measure("workers", form=",.0f"),
    "alpha": Measure("α", form="g"),
    "beta": Measure("β", form="g"),
    "u0": Measure("u0", form="g"),
}


class Tuned(Result):
    """The first row is the chosen setting."""

    def __init__(
        self, scenario: Scenario, document: Document, rows: list[dict[str, Any]], runs: list[dict[str, Any]]
    ) -> None:
        super().__init__(columns_of(rows), runs=columns_of(runs), **result_arguments(document))
        self.scenario = scenario

    def toml(self) -> str:
        """The text of the scenario's file, with the findings and warnings as comments at its top."""
        settings = {"duration": self.scenario.duration} | self.scenario.model_dump(exclude_defaults=True)
        if self.scenario.scaling:
            # If these were left out, the autoscaler's usual policies would take their place.
            settings |= {"admission": self.scenario.admission, "allocation": self.scenario.allocation}
        notes = "".join(f"# {printable(line)}\n" for line in (*self.findings, *self.warnings))
        return notes + tomlkit.dumps(settings)


def aimd_result(goal: Goal, tuning: Tuning) -> Tuned:
    service = tuning.analysis.service
    found = {"period_s": tuning.period_s, f"{goal.metric}_s": tuning.latency_s, "capacity": service.capacity}
    groups = tuning.scenario.workers
    counted_specs = [(group.count, group.spec("1")) for group in groups]
    rows = [{"count": n, "alpha": w.alpha, "beta": w.beta, "u0": w.u0, **found} for n, w in counted_specs]
    plot = charts.new_plot("", "seconds")
    plot.add_bar(x=METRICS, y=[getattr(service, f"{name}_s") for name in METRICS])
    plot.add_hline(goal.latency_s, line_dash="dash", annotation_text=f"target for {goal.metric}")
    caveats = (f"Outside the fluid model. {caveat}" for caveat in tuning.analysis.steady.caveats)
    document = Document(
        title="α and β",
        findings=[
            f"Simulated {goal.metric} latency, end to end: {duration(tuning.latency_s)}. "
            f"Target: {duration(goal.latency_s)}.",
            f"T* is {duration(tuning.period_s)}; "
            f"capacity is {number(service.capacity)} times the work served.",
            f"Each worker changes its rate {number(service.rate_changes_per_worker_s)} times a second.",
        ],
        warnings=[*tuning.analysis.warnings, *caveats],
        summary=[
            TitledTable("Workers", table_of_runs([], _AIMD_COLUMNS, [RunsRow([], row) for row in rows]))
        ],
        body=[Plot("Latency", plot)],
    )
    return Tuned(tuning.scenario, document, rows, [found])


def scaler_result(tuner: ScalerTuner, best: Candidate) -> Tuned:
    def place(one: Candidate) -> tuple[bool, bool, float]:
        """The chosen one, then the others that meet the target by cost, then the rest by latency."""
        within = one.latency_s <= tuner.target_s
        return one is not best, not within, one.cost if within else one.latency_s

    ranked = sorted(tuner.tried, key=place)
    latency = f"{tuner.metric}_s"
    rows: list[dict[str, Any]] = [
        {
            "policy": one.policy,
            "setting": one.label,
            "seeds": len(one.runs),
            latency: one.latency_s,
            "replica_seconds": one.cost,
            "scaling_changes": one.runs.mean["scaling_changes"],
            "meets": one.latency_s <= tuner.target_s,
        }
        for one in ranked
    ]
    runs = [
        {"policy": one.policy, "setting": one.label, "seed": seed, **figures}
        for one in ranked
        for seed, figures in one.runs.rows.items()
    ]
    table = table_of_runs(
        ["policy", "setting"],
        measures_of([latency, "replica_seconds", "scaling_changes"]),
        [RunsRow([row["policy"], row["setting"]], row) for row in rows[:_MOST_SHOWN]],
    )
    of_runs = (warning for run in best.runs for warning in run.warnings())
    document = Document(
        title="An autoscaler's settings",
        findings=_findings(tuner, best),
        warnings=list(dict.fromkeys([*tuner.warnings, *of_runs])),
        summary=[TitledTable("The best settings", table)],
        body=[Plot("Latency against cost", _latency_against_cost(tuner, best))],
    )
    return Tuned(best.scenario, document, rows, runs)


def _findings(tuner: ScalerTuner, best: Candidate) -> list[str]:
    def outcome(one: Candidate) -> str:
        latency = (
            "requests left unserved" if one.latency_s == inf else f"{one.metric} {duration(one.latency_s)}"
        )
        return f"{latency}, for {one.cost:,.0f} replica-seconds"

    seeds = f"the worst of {len(tuner.seeds)} seeds" if len(tuner.seeds) > 1 else "of one run"
    lines = [
        f"The cheapest of {counted(len(tuner.tried), 'setting')} to meet {duration(tuner.target_s)}: "
        f"{best.policy} {best.label}.",
        f"Simulated: {outcome(best)}. The latency is {seeds}, and has no margin for other traffic.",
    ]
    if best is not tuner.given:
        change = best.cost / tuner.given.cost - 1 if tuner.given.cost else inf
        lines.append(f"As given: {outcome(tuner.given)}. The cost changes by {change:+.0%}.")
    return lines


def _latency_against_cost(tuner: ScalerTuner, best: Candidate) -> go.Figure:
    plot = charts.new_plot("replica-seconds", f"{tuner.metric} (s)")
    served = [one for one in tuner.tried if one.latency_s < inf]
    groups = {one.policy: [each for each in served if each.policy == one.policy] for one in served}
    marked = {"as given": [one for one in served if one is tuner.given], "chosen": [best]}
    for index, (name, group) in enumerate([*groups.items(), *marked.items()]):
        marker = {"size": 14, "symbol": "circle-open", "line_width": 2} if name in marked else {"size": 6}
        costs = [one.cost for one in group]
        latencies = [one.latency_s for one in group]
        charts.add_series(plot, name, costs, latencies, charts.colour(index), mode="markers", marker=marker)
    ends = [min(one.cost for one in served), max(one.cost for one in served)]
    charts.add_series(plot, "target", ends, [tuner.target_s] * 2, charts.INK, line_dash="dash")
    charts.log_y_axis(plot)
    return plot

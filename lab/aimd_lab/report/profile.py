"""The results of `aimd profile`: what one replica is, how well that fits, and latency against load."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go

from aimd_lab.analysis.wording import counted, duration, milliseconds, number, percent
from aimd_lab.profiling.checking import PredictionCheck, Profile
from aimd_lab.profiling.curve import CurvePoint, response_curve
from aimd_lab.profiling.scenario_text import scenario_text
from aimd_lab.profiling.steps import StepResult
from aimd_lab.report.charts import GREY, add_key, add_series, colour, new_plot
from aimd_lab.report.document import Document, Plot, TitledTable, print_document, write_document
from aimd_lab.report.tables import Table, print_line
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.files import OutputFiles, claim, claim_file, replacing
from aimd_shared.errors import SettingError

KIND = "profile"
_AXIS_OVER_MEASURED = 2
_ENDINGS = {
    "saturated": "; the service saturated",
    "errors": "; requests failed",
    "client too slow": "; this machine cannot send so fast",
    "interrupted": "; interrupted",
    "out of time": "; the time ran out",
}


class ProfileFiles(NamedTuple):
    scenario: Path
    report: Path
    requests: Path | None
    """The raw measurements of a URL. A log is its own."""


def claim_profile_files(out: Path, *, measured: bool, inputs: Sequence[str | Path]) -> ProfileFiles:
    if out.suffix.lower() in (".html", ".csv", ".yaml", ".yml", ".json"):
        raise SettingError(f"--out is the scenario to write, such as service.toml, got {out}")
    claim_file(out, KIND, inputs)
    requests = out.with_name(f"{out.stem}-requests.csv") if measured else None
    files = ProfileFiles(out, out.with_name(f"{out.stem}.html"), requests)
    claim(out.parent, OutputFiles(KIND, [path.name for path in files if path]), inputs)
    return files


def print_step(result: StepResult, elapsed_s: float, duration_s: float) -> None:
    times = ""
    if len(result.sent):
        p50, p99 = np.percentile(result.durations_s, (50, 99))
        times = f", p50 {duration(p50)}, p99 {duration(p99)}"
    print_line(
        f"{elapsed_s:4.0f} of {duration_s:g} s: {number(result.step.rate)} a second, "
        f"{len(result.sent):,} answered{times}{_ENDINGS.get(result.ending, '')}"
    )


def publish_profile(profile: Profile, files: ProfileFiles) -> dict[str, Any]:
    """Returns the result for `--json`."""
    findings, warnings = _findings(profile), _warnings(profile)
    text = scenario_text(profile, [*findings, *warnings])
    with replacing(files.scenario, KIND) as file:
        file.write(text)
    if files.requests:
        columns = {"start_s": profile.seen.arrived.round(6), "duration_s": profile.seen.durations_s.round(6)}
        write_csv(files.requests, columns, KIND)
    curve = response_curve(profile.service)
    tables = [_check_table(profile), _curve_table(curve)]
    document = Document(
        title="AIMD testbed: profile of one replica",
        subtitle=f"{profile.seen.source} · {counted(len(profile.seen.arrived), 'request')}",
        findings=findings,
        warnings=warnings,
        summary=tables,
        body=[_plot(profile, curve), *tables],
        tall_plots=True,
    )
    write_document(document, files.report, KIND)
    print_document(document, files.report)
    print_line(f"Scenario: {files.scenario}")
    return {
        "files": files._asdict(),
        "findings": findings,
        "warnings": warnings,
        "replica_capacity": profile.service.spec().capacity,
        "service": tomllib.loads(text)["service"],
        "checks": [*profile.by_load, profile.overall],
        "curve": curve,
    }


def _findings(profile: Profile) -> list[str]:
    service, account, overall = profile.service, profile.account, profile.overall
    bound = "about" if account.slots_known or service.spec().cores_are_the_limit else "at least"
    capacity = f"One replica serves {bound} {number(service.spec().capacity)} requests a second."
    slots = f"{'' if account.slots_known else 'at least '}{counted(service.slots, 'request')}"
    replica = f"It serves {slots} at once, and one alone takes {duration(service.time.mean_s)} on average"
    if profile.known.cpu_s is not None:
        replica += f", of which {duration(service.cpu)} is CPU"
    if profile.structure.limit:
        replica += f", under a CPU limit of {service.cores:g} cores"
    elif service.spec().cores_are_the_limit:
        replica += f", on {service.cores:g} {'core' if service.cores == 1 else 'cores'}"
    if service.network:
        replica += f", plus {duration(service.network)} on the network"
    check = (
        f"On {counted(overall.requests, 'request')} that the fit did not see, the model's median is off by "
        f"{percent(overall.p50.error)} and its p99 by {percent(overall.p99.error)}."
    )
    if account.fits:
        return [f"{capacity} {replica}.", check]
    worst = next(each for each in (*profile.by_load, overall) if not each.fits)
    causes = "A service that changes over time, shares a busy machine or caches its answers can cause this."
    answer = f"The model does not fit this service, so do not trust its predictions. {_misfit(worst)}"
    return [answer, causes, check]


def _misfit(check: PredictionCheck) -> str:
    name, figure = ("p99", check.p99) if check.median_fits else ("p50", check.p50)
    where = f"At {number(check.rate)} requests a second" if check.rate else "Over all loads"
    return (
        f"{where}, {name} was {duration(figure.measured_s)} against a predicted "
        f"{duration(figure.predicted_s)}."
    )


def _warnings(profile: Profile) -> list[str]:
    warnings = list(profile.seen.warnings)
    if not profile.account.slots_known and not profile.service.spec().cores_are_the_limit:
        warnings.append(
            f"Too few requests were seen to wait, so {profile.service.slots} is only a lower bound on the "
            "slots, and predictions at higher loads may be too slow. Give --slots if you know the number."
        )
    if profile.known.cpu_s is None:
        warnings.append(
            "CPU was not measured, and an autoscaler that targets CPU needs it. "
            "Give --pid or --container with a URL, or --cpu."
        )
    elif profile.known.cpu_s > 1.1 * profile.service.cpu:
        warnings.append(
            f"A request used {duration(profile.known.cpu_s)} of CPU, more than its whole time. The model "
            "gives a request at most one core, so it will understate the CPU utilisation."
        )
    return warnings


def _check_table(profile: Profile) -> TitledTable:
    def row(check: PredictionCheck) -> list[str]:
        cells = [number(check.rate) if check.rate else "all", f"{check.requests:,}"]
        for each in (check.p50, check.p99):
            cells += [milliseconds(each.measured_s), milliseconds(each.predicted_s), percent(each.error)]
        return cells

    headings = [
        "requests a second",
        "requests",
        "p50 measured",
        "predicted",
        "error",
        "p99 measured",
        "predicted",
        "error",
    ]
    table = Table(headings, [row(check) for check in profile.by_load], row(profile.overall))
    return TitledTable(
        "A check of the model, on requests that it was not fitted to: response time in ms", table
    )


def _curve_table(curve: Sequence[CurvePoint]) -> TitledTable:
    def cell(low_s: float, middle_s: float, high_s: float) -> str:
        return f"{milliseconds(middle_s)} ({milliseconds(low_s)} to {milliseconds(high_s)})"

    rows = [[f"{each.share:.0%}", number(each.rate), cell(*each.p50_s), cell(*each.p99_s)] for each in curve]
    table = Table(["of capacity", "requests a second", "p50", "p99"], rows)
    note = "The ranges come from the error in the fitted mean time, at 95%."
    return TitledTable("Predicted response time in ms, for one replica", table, [note])


def _plot(profile: Profile, curve: Sequence[CurvePoint]) -> Plot:
    drawing = new_plot("load on one replica (requests a second)", "response time (ms)")
    rates, seen = [point.rate for point in curve], profile.seen
    to_show_ms, highest_ms = [], 0.0
    for index, (percentile, predicted) in enumerate(
        ((50, [point.p50_s for point in curve]), (99, [point.p99_s for point in curve]))
    ):
        low, middle, high = 1000 * np.array(predicted).T
        ink = colour(index)
        _add_band(drawing, rates, low.tolist(), high.tolist(), ink)
        add_series(drawing, f"p{percentile} predicted", rates, middle, ink)
        measured = [
            1000 * np.percentile(seen.durations_s[seen.level == level], percentile)
            for level in range(len(seen.rates))
        ]
        add_series(
            drawing, f"p{percentile} measured", seen.rates, measured, ink, mode="markers", marker_size=10
        )
        to_show_ms += [*measured, middle[0]]
        highest_ms = max(highest_ms, *high)
    add_key(drawing, "95% interval of the prediction", GREY, line_width=10, opacity=0.3)
    drawing.update_xaxes(rangemode="tozero")
    caption = "p50 is the median, and 1 request in 100 takes longer than p99."
    # Near saturation the interval can reach a hundred times any measurement, and would flatten them all.
    if highest_ms > (top_ms := _AXIS_OVER_MEASURED * float(max(to_show_ms))):
        drawing.update_yaxes(range=[0, top_ms])
        caption += " Near saturation the prediction runs off the top. The last table has its figures."
    return Plot("Response time against load", drawing, caption)


def _add_band(drawing: go.Figure, x: list[float], low: list[float], high: list[float], ink: str) -> None:
    drawing.add_scatter(
        x=x + x[::-1],
        y=low + high[::-1],
        fill="toself",
        fillcolor=ink,
        opacity=0.15,
        mode="none",
        showlegend=False,
        hoverinfo="skip",
    )

"""Measures live runs against the model, the ledger and the simulator: the tables of docs/figures.md.

    python benchmarks/accuracy.py [CASE ...] [--duration S] [--out DIR]

It prints Markdown. Each bound is a published figure plus a margin for noise, and a miss exits with 1.
Run it on a quiet machine.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from math import isnan, nan
from pathlib import Path
from typing import Literal, NamedTuple

from accuracy_table import print_rows
from bounds import Row, bounded, print_table
from ledger_cases import LEDGER_CASES, print_ledger

from aimd_lab.analysis import Analysis, Latency, Phase, analyse
from aimd_lab.analysis.results import relative_error
from aimd_lab.analysis.wording import counted, milliseconds, number, percent
from aimd_lab.api import paper_example, simulate
from aimd_lab.drivers.local.live import run_live
from aimd_lab.report.publish import prepare_folder, write_report
from aimd_lab.runs.folder import save_run
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import AimdError
from aimd_shared.scenario import Scenario

Form = Literal["formula", "fcfs", "whole_request"]
FORMS: dict[Form, str] = {
    "formula": "paper's formula",
    "fcfs": "FCFS form",
    "whole_request": "whole-request form",
}
EQUILIBRIUM_BOUND = 0.02
TWIN_PERIOD_BOUND = 0.01
TWIN_RATIO_BOUNDS = {"paper": (0.035, 0.09), "x10": (0.03, 0.03), "unequal-x10": (0.09, 0.12)}
"""For all requests, and for any one worker."""
UNEQUAL_BETAS = (0.2, 0.4, 0.6, 0.8)


class Case(NamedTuple):
    title: str
    scale: int
    """Multiplies λ, α, u(0) and w(0), which leaves the fluid model's times as they are."""
    bounds: dict[Form, float]
    """The largest error of each form at any worker, in simulation. A live run is judged by its ledger."""
    betas: Sequence[float] = ()


CASES = {
    "paper": Case("The paper's example", 1, {"formula": 0.12, "whole_request": 0.03}),
    "x10": Case("The example times 10", 10, {"formula": 0.03}),
    "unequal": Case("Unequal β", 1, {"fcfs": 0.22, "whole_request": 0.06}, UNEQUAL_BETAS),
    "unequal-x10": Case("Unequal β, times 10", 10, {"fcfs": 0.05}, UNEQUAL_BETAS),
}
TWINS = "simulator"
TWIN_CASES = ("paper", "x10", "unequal-x10")


def scenario_of(case: Case, duration_s: float) -> Scenario:
    paper = paper_example()
    workers = [
        {key: getattr(group, key) * case.scale for key in ("alpha", "u0", "w0")} | {"beta": beta}
        for group, beta in zip(paper.workers, case.betas or [g.beta for g in paper.workers], strict=True)
    ]
    load = {"rate": (paper.load.rate or nan) * case.scale}
    return paper.with_changes(duration=duration_s, load=load, workers=workers)


def model_rows(bounds: dict[Form, float], analysis: Analysis) -> Iterator[Row]:
    phase = analysis.steady
    periods = milliseconds(phase.period_s), milliseconds(phase.predicted_period_s)
    yield bounded("mean T, ms", *periods, phase.period_error, EQUILIBRIUM_BOUND)
    for worker in phase.workers:
        rates = number(worker.u, 4), number(worker.predicted_u, 4)
        yield bounded(f"u_{worker.name}, a second", *rates, worker.u_error, EQUILIBRIUM_BOUND)
    for form, bound in bounds.items():
        for worker in phase.workers:
            measured_s, predicted_s = worker.latency.measured_s, getattr(worker.latency, f"{form}_s")
            what, error = f"worker {worker.name}, ms, {FORMS[form]}", relative_error(measured_s, predicted_s)
            yield bounded(what, milliseconds(measured_s), milliseconds(predicted_s), error, bound)
    outcomes = analysis.outcomes
    once = 0 < outcomes.done == outcomes.total and not outcomes.retried
    served = f"{outcomes.done - outcomes.retried:,}", f"{outcomes.total:,}"
    yield Row(("requests served at the first attempt", *served, "", "all"), once)
    for check in analysis.checks:
        yield Row((check.name.lower(), "yes" if check.passed else check.detail, "yes", "", ""), check.passed)
    # A late generator or a saturated worker makes the figures above meaningless.
    yield Row(("warnings", " ".join(analysis.warnings) or "none", "none", "", ""), not analysis.warnings)


def remarks(phase: Phase) -> str:
    worst = ", ".join(f"{percent(phase.worst_error(form))} from the {name}" for form, name in FORMS.items())
    return " ".join([f"The furthest worker is {worst}.", *phase.caveats])


def twin_rows(name: str, live: Analysis, simulated: Analysis) -> Iterator[Row]:
    def ratio_row(whose: str, real: Latency, virtual: Latency, bound: float) -> Row:
        ratios = [number(1 + latency.formula_error, 4) for latency in (real, virtual)]
        gap = real.formula_error - virtual.formula_error
        cells = (
            f"{name}: measured / formula, {whose}",
            *ratios,
            points(gap),
            points(bound, ".1f"),
        )
        return Row(cells, abs(gap) <= bound)

    real, virtual = live.steady, simulated.steady
    periods = milliseconds(real.period_s), milliseconds(virtual.period_s)
    error = relative_error(real.period_s, virtual.period_s)
    yield bounded(f"{name}: mean T, ms", *periods, error, TWIN_PERIOD_BOUND)
    overall_bound, worker_bound = TWIN_RATIO_BOUNDS[name]
    yield ratio_row("all", real.latency, virtual.latency, overall_bound)
    twins = {worker.name: worker.latency for worker in virtual.workers}
    for worker in real.workers:
        yield ratio_row(f"worker {worker.name}", worker.latency, twins[worker.name], worker_bound)


def points(share: float, style: str = "+z.1f") -> str:
    return "–" if isnan(share) else f"{100 * share:{style}} points".replace("-", "−")


def measure(names: Sequence[str], duration_s: float, out: Path | None, *, live: bool) -> int:
    needed = [name for name in CASES if name in names or (TWINS in names and name in TWIN_CASES)]
    scenarios = {name: scenario_of(CASES[name], duration_s) for name in needed}
    folders = {name: prepare_folder(out / name, name) for name in needed} if out else {}
    analyses, missed = {}, 0
    for name, scenario in scenarios.items():
        print(f"{name}: {duration_s:g} s", file=sys.stderr)
        run = run_live(make_plan(scenario, live=True), progress=False) if live else simulate(scenario)
        if out:
            save_run(run, folders[name])
        if run.interrupted:
            raise AimdError(" ".join([f"{name} was cut short.", *run.warnings]))
        analyses[name] = write_report(run, folders[name]) if out else analyse(run)
        if name in names:
            title = f"{CASES[name].title}: {run.mode}, λ = {scenario.load.rate:,g}, {duration_s:g} s"
            bounds = {} if live else CASES[name].bounds
            missed += print_table(title, ("measured", "predicted"), model_rows(bounds, analyses[name]))
            print(remarks(analyses[name].steady), end="\n\n", flush=True)
            missed += print_ledger(f"`{name}`", analyses[name])
    if TWINS in names:
        twins = {name: analyse(simulate(scenarios[name])) for name in TWIN_CASES}
        rows = [row for name in TWIN_CASES for row in twin_rows(name, analyses[name], twins[name])]
        missed += print_table("Live against simulated", ("live", "simulated"), rows)
    return missed


def main() -> int:
    known = [*CASES, TWINS, *LEDGER_CASES]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(known)}; default: all")
    parser.add_argument("--duration", type=float, default=60, help="seconds of arrivals in each run")
    parser.add_argument("--out", type=Path, help="keep each run's folder under this one")
    parser.add_argument("--simulate", action="store_true", help="run the cases in virtual time instead")
    given = parser.parse_args()
    if unknown := [name for name in given.cases if name not in known]:
        parser.error(f"no case {unknown[0]!r}; choose from {', '.join(known)}")
    if given.simulate and (fixed := [name for name in given.cases if name not in CASES]):
        parser.error(f"{fixed[0]} has its own way of running, so it cannot take --simulate")
    names = given.cases or ([*CASES] if given.simulate else known)
    try:
        missed = measure(names, given.duration, given.out, live=not given.simulate)
        missed += sum(case(given.duration, given.out) for name, case in LEDGER_CASES.items() if name in names)
    except AimdError as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")
    except KeyboardInterrupt:
        return 130
    print_rows()
    print(f"Missed: {counted(missed, 'bound')}." if missed else "Every bound is met.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())

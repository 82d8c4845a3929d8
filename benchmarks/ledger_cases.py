"""The accuracy benchmark's cases for the ledger. Each returns how many bounds it missed."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from accuracy_table import add_row
from bounds import Row, bounded, print_table
from compose_stack import Stack
from reliability.proxy import Proxy
from restamping import FAULTS, with_fault

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.analysis import Analysis, analyse
from aimd_lab.analysis.results import Ledger
from aimd_lab.analysis.wording import milliseconds, number, percent, signed_milliseconds
from aimd_lab.api import parse_scenario, simulate
from aimd_lab.clusters.compose.cluster import ComposeCluster
from aimd_lab.clusters.compose.engine import find_project
from aimd_lab.clusters.resize import resize
from aimd_lab.drivers.local.child import Child, aimd_command, stop_all
from aimd_lab.drivers.local.cluster import LocalCluster
from aimd_lab.drivers.local.live import run_live
from aimd_lab.drivers.measured import measure
from aimd_lab.experiments.worker_counts import measure_counts
from aimd_lab.report.many_runs.worker_counts import CountsReporter
from aimd_lab.report.publish import write_report
from aimd_lab.runs.folder import save_run
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.plan import make_plan
from aimd_loadgen.settings import LoadSettings
from aimd_shared.control.registry import ADMISSION_POLICIES, ALLOCATION_POLICIES, built_in_traits
from aimd_worker.settings import WorkerSettings

OVERALL, EACH_WORKER = (0.03, 0.002), (0.05, 0.003)
"""What may stay unexplained: this share of the measured latency, or these seconds."""
SIMULATED_BOUND, LITTLE_BOUND = 0.005, 0.02
COUNTS, UNBOUNDED_COUNT = (2, 4, 8, 16), 32
MOST_GUARDED_CONTAINERS = 8
"""More take most of two cores, and the ledger's error then depends on what else is running."""
FAR_S, WARM_UP_S = 0.02, 5


def scenario_of(workers: int, duration_s: float, kind: str = "constant", **more: object):
    group = {"alpha": 12.5, "beta": 0.5, "count": workers}
    return parse_scenario(
        {"duration": duration_s, "load": {"kind": kind, "rate": 100}, "workers": [group], **more}
    )


def ledger_rows(analysis: Analysis) -> Iterator[Row]:
    def row(whose: str, measured_s: float, ledger: Ledger, bounds: tuple[float, float]) -> Row:
        left = f"{signed_milliseconds(ledger.unexplained_s)} ms, {percent(ledger.unexplained_s / measured_s)}"
        cells = whose, milliseconds(measured_s), milliseconds(ledger.predicted_s), left
        met = abs(ledger.unexplained_s) <= max(bounds[0] * measured_s, bounds[1])
        return Row((*cells, f"{bounds[0]:.0%} or {1000 * bounds[1]:g} ms"), met)

    phase, law = analysis.steady, analysis.steady.littles_law
    yield row("all, ms", phase.latency.measured_s, phase.ledger, OVERALL)
    for worker in phase.workers:
        yield row(f"worker {worker.name}, ms", worker.latency.measured_s, worker.ledger, EACH_WORKER)
    yield bounded(
        "L and λW", number(law.in_system), number(law.arrival_rate * law.sojourn_s), law.error, LITTLE_BOUND
    )


def print_ledger(title: str, analysis: Analysis) -> int:
    add_row(title, analysis)
    missed = print_table(title, ("measured", "explained"), ledger_rows(analysis))
    terms = ", ".join(
        f"{name} {milliseconds(seconds)}" for name, seconds in analysis.steady.ledger.terms_s.items()
    )
    print(f"{analysis.verdict.headline} Terms, in ms: {terms}.\n", flush=True)
    return missed


def _kept(run: Run, out: Path | None, name: str) -> Analysis:
    if out is None:
        return analyse(run)
    save_run(run, out / name)
    return write_report(run, out / name)


def _live(scenario) -> Run:
    return run_live(make_plan(scenario, live=True), progress=False)


def local_workers(duration_s: float, out: Path | None) -> int:
    missed = 0
    for count in (*COUNTS, UNBOUNDED_COUNT):
        analysis = _kept(_live(scenario_of(count, duration_s)), out, f"workers-{count}")
        missed += print_ledger(f"{count} local workers", analysis) * (count in COUNTS)
    return missed


def containers(duration_s: float, out: Path | None) -> int:
    with Stack(workers=COUNTS[0]) as stack, TemporaryDirectory() as scratch:
        stack.up("prometheus", workers=COUNTS[0])
        folder, counts = (out or Path(scratch)) / "containers", (*COUNTS, UNBOUNDED_COUNT)
        with ComposeCluster(find_project(stack.url, stack.project)) as cluster:
            scale = lambda count: resize(cluster, stack.client, count, 300)  # noqa: E731
            measurements = list(
                measure_counts(stack.client, scale, counts, duration_s, folder, CountsReporter())
            )
    return sum(
        print_ledger(f"{m.workers} containers", m.analysis) * (m.workers <= MOST_GUARDED_CONTAINERS)
        for m in measurements
    )


def poisson(duration_s: float, out: Path | None) -> int:
    return print_ledger(
        "Poisson arrivals", _kept(_live(scenario_of(4, duration_s, "poisson")), out, "poisson")
    )


@contextmanager
def _three_workers() -> Iterator[LocalCluster]:
    with LocalCluster(prefix="aimd") as cluster:
        cluster.start_dispatcher(DispatcherSettings(port=0))
        for name in "123":
            cluster.workers[name] = cluster.spawn_worker(WorkerSettings(name=name))
        yield cluster


def _with_fourth(cluster: LocalCluster, command: list[str], redis_url: str, duration_s: float) -> Run:
    fourth = cluster.workers["4"] = Child("worker 4", [*command, "--name=4"], {"AIMD_REDIS": redis_url})
    try:
        cluster.wait_for_workers(lambda: False)
        cluster.spawn_generator(LoadSettings())
        time.sleep(WARM_UP_S)
        return replace(measure(cluster.client, duration_s, progress=False), settled=True)
    finally:
        stop_all([fourth])


def far(duration_s: float, out: Path | None) -> int:
    with _three_workers() as cluster, Proxy(int(cluster.redis_url.rpartition(":")[2])) as link:
        link.delay_s = FAR_S
        run = _with_fourth(cluster, aimd_command("worker", ()), f"redis://{link.address}", duration_s)
    return print_ledger(f"Worker 4 is {1000 * FAR_S:g} ms away", _kept(run, out, "far"))


def faults(duration_s: float, out: Path | None) -> int:
    """A real fault feeds back into γ. So that a prediction stays put is shown on a sound run's records."""
    sound = _live(scenario_of(4, duration_s))
    predictions = [worker.ledger.predicted_s for worker in analyse(sound).steady.workers]
    rows = []
    for fault in FAULTS:
        with _three_workers() as cluster:
            command = [sys.executable, str(Path(__file__).with_name("faulty_worker.py")), fault, "worker"]
            real = _kept(_with_fourth(cluster, command, cluster.redis_url, duration_s), out, fault)
        restamped = analyse(with_fault(sound, "4", fault))
        for how, analysis in (("a real worker", real), ("restamped", restamped)):
            named, left_s = (
                analysis.verdict.unexplained_workers,
                analysis.steady.workers[-1].ledger.unexplained_s,
            )
            cells = f"{fault}, {how}: who is named", ", ".join(named) or "nobody", "4"
            rows.append(Row((*cells, f"{signed_milliseconds(left_s)} ms", ""), named == ("4",)))
        moved = [worker.ledger.predicted_s for worker in restamped.steady.workers] != predictions
        rows.append(
            Row((f"{fault}, restamped: predictions", "moved" if moved else "same", "same", "", ""), not moved)
        )
    return print_table("Faults", ("found", "expected"), rows)


def simulated(duration_s: float, _: Path | None) -> int:
    rows = []
    paced = [name for name in ALLOCATION_POLICIES if built_in_traits("allocation", name).paces]
    for admission, allocation in product(ADMISSION_POLICIES, paced):
        errors, little = [], []
        for count, kind in product((1, 2, 4, 8, 16, 32, 64), ("constant", "poisson")):
            options = {"rate": 130 / count} if allocation == "static" else {}
            policies = {"admission": admission, "allocation": allocation, "allocation_options": options}
            phase = analyse(simulate(scenario_of(count, duration_s, kind, **policies))).steady
            errors += [own.ledger.error for own in (phase, *phase.workers) if own.latency.requests]
            little.append(phase.littles_law.error)
        for what, found, bound in (("ledger", errors, SIMULATED_BOUND), ("L", little, LITTLE_BOUND)):
            worst = max(found, key=lambda error: abs(error) if error == error else 2.0)
            rows.append(bounded(f"{admission}/{allocation}: {what}", "", "", worst, bound))
    return print_table("Simulated, 1 to 64 workers: the furthest worker or run", ("", ""), rows)


LEDGER_CASES = {
    "workers": local_workers,
    "containers": containers,
    "poisson": poisson,
    "far": far,
    "faults": faults,
    "simulated": simulated,
}

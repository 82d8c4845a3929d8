"""Scales a running cluster through several worker counts, and measures it at each."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import nan
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from aimd_lab.analysis import Analysis, analyse
from aimd_lab.analysis.wording import counted
from aimd_lab.drivers.interruption import catch_interruption
from aimd_lab.drivers.measured import measure
from aimd_lab.drivers.simulated import run_simulated
from aimd_lab.runs.folder import save_run
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.client import Client
from aimd_shared.control.registry import ADMISSION_POLICIES, ALLOCATION_POLICIES
from aimd_shared.errors import AimdError
from aimd_shared.model.fluid import cycles_to_converge
from aimd_shared.scenario import parse_scenario

_POLL_S = 0.25
_LOAD_WAIT_S = 15.0
_LONGEST_SETTLING_S = 120.0
_STEADY_S = 3.0
"""A backlog has drained when it has reached no new low for this long."""
Scale = Callable[[int], int]
"""Sets the count and waits for it. Returns the cluster's size, which may include workers run elsewhere."""


class Measurement(NamedTuple):
    workers: int
    folder: Path
    analysis: Analysis
    twin_s: float
    """The latency of the same cluster and load in the simulator."""


class CountsObserver(Protocol):
    """Shows the user what `measure_counts` is doing."""

    def say(self, line: str) -> None: ...

    def report(self, run: Run, folder: Path) -> Analysis:
        """Analyse one count's run, which has been saved in `folder`."""


def require_load(client: Client) -> None:
    accepted = client.state()["jobs"]["accepted"]
    give_up_at = time.monotonic() + _LOAD_WAIT_S
    while client.state()["jobs"]["accepted"] == accepted:
        if time.monotonic() > give_up_at:
            raise AimdError(
                f"no request came in {_LOAD_WAIT_S:g} s, so there is nothing to measure; run `aimd load`"
            )
        time.sleep(_POLL_S)


def measure_counts(
    client: Client,
    scale: Scale,
    counts: Sequence[int],
    duration_s: float,
    folder: Path,
    observer: CountsObserver,
    complete: Callable[[Run], Run] = lambda run: run,
) -> Iterator[Measurement]:
    """Ctrl-C ends it early. However it ends, the cluster is scaled back to the count that it had.

    `complete` adds to each run what a recording cannot know, such as a price.
    """
    with catch_interruption() as interrupted, _restoring(client, scale, observer) as scale_to:
        for count in counts:
            observer.say(f"Scaling to {counted(count, 'worker')}, and waiting for the loop to settle.")
            total = scale_to(count)
            settled = _settle(client, interrupted)
            if interrupted():
                return
            workers = client.state()["workers"]
            own_folder = folder / f"workers-{total}"
            run = complete(replace(measure(client, duration_s), settled=settled))
            if not settled:
                run.warnings.append(f"The loop had not settled after {_LONGEST_SETTLING_S:g} s.")
            save_run(run, own_folder)
            analysis = observer.report(run, own_folder)
            if run.interrupted:
                return
            yield Measurement(total, own_folder, analysis, _twin_latency_s(run, analysis, workers))
            if interrupted():
                return


@contextmanager
def _restoring(client: Client, scale: Scale, observer: CountsObserver) -> Iterator[Scale]:
    original = len(client.state()["workers"])
    others = 0
    changed = False

    def scale_to(count: int) -> int:
        nonlocal others, changed
        total = scale(count)
        others = total - count
        changed = True
        return total

    try:
        yield scale_to
    finally:
        # If the first attempt to scale failed and changed nothing, scaling back would fail too.
        if changed or len(client.state()["workers"]) != original:
            observer.say(f"Restoring {counted(original, 'worker')}.")
            scale(original - others)


def _settle(client: Client, interrupted: Callable[[], bool]) -> bool:
    """Wait until the rates have converged, and the queues that the change left have drained."""
    began = time.monotonic()
    opening = client.state()
    cycles = cycles_to_converge(max((worker["beta"] for worker in opening["workers"]), default=0.5))
    fewest, fell_at = opening["jobs"]["unfinished"], began
    while not interrupted() and (now := time.monotonic()) < began + _LONGEST_SETTLING_S:
        state = client.state()
        if state["jobs"]["unfinished"] < 0.99 * fewest - 1:
            fewest, fell_at = state["jobs"]["unfinished"], now
        cycle = state["cycle"]["k"]
        if (cycle is None or cycle >= (opening["cycle"]["k"] or 0) + cycles) and now > fell_at + _STEADY_S:
            return True
        time.sleep(_POLL_S)
    return False


def _twin_latency_s(run: Run, analysis: Analysis, workers: list[dict[str, Any]]) -> float:
    """The simulator's latency for the same cluster and load, or NaN if it cannot simulate them.

    It starts from the measured rates and queues, since those decide how widely the queues swing.
    """
    is_built_in = run.admission in ADMISSION_POLICIES and run.allocation in ALLOCATION_POLICIES
    if not is_built_in or run.serving != "paced":
        return nan
    phase = analysis.steady
    rows = run.cycles
    opening = {name: (u, w) for name, u, w in zip(rows.worker[::-1], rows.u[::-1], rows.w[::-1], strict=True)}
    groups = [
        {key: worker[key] for key in ("alpha", "beta", "max_rate")}
        | dict(zip(("u0", "w0"), map(float, opening.get(worker["name"], (0, 0))), strict=True))
        for worker in workers
    ]
    is_uneven = "uneven-arrivals" in phase.caveat_kinds
    load = {"kind": "poisson" if is_uneven else "constant", "rate": phase.arrival_rate}
    settings = {"admission": run.admission, "allocation": run.allocation, "load": load, "workers": groups}
    try:
        twin = parse_scenario(settings | {"duration": run.duration_s, "warmup": phase.window_start_s})
        return analyse(run_simulated(make_plan(twin))).steady.latency.measured_s
    except AimdError:
        # For example, the policy needs options, and a cluster does not report those.
        return nan

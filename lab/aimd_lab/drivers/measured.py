"""Records a window of a cluster that is already running."""

import time
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from aimd_lab.analysis.wording import counted
from aimd_lab.clusters.interface import Cluster
from aimd_lab.drivers.interruption import catch_interruption
from aimd_lab.drivers.progress import Progress
from aimd_lab.drivers.recorder import Recorder
from aimd_lab.drivers.replica_log import ReplicaLog
from aimd_lab.drivers.setup_watch import HANDOVER_S, SetupWatch
from aimd_lab.runs.run import Replicas, Run
from aimd_lab.scenarios.plan import MAX_REQUESTS
from aimd_shared.client import Client
from aimd_shared.errors import AimdError

RETRY_S = 30.0
"""How long a recording's client should wait for a dispatcher that is away."""
_POLL_S = 0.25
_MAX_DRAIN_S = 60.0
_LOOK_BACK_DRAIN_S = 5.0
_MOST_CHANGES = 12
_POLICY_CONTROLS = {"admission", "allocation"}


class _Drain:
    """Counts the jobs of the window that have no record yet. The window lies between two GET /state."""

    def __init__(self, opening: dict[str, Any], closing: dict[str, Any]) -> None:
        self._start, self._end = opening["now"], closing["now"]
        self.missing: int = closing["jobs"]["accepted"] - opening["jobs"]["accepted"]

    def update(self, recorder: Recorder, state: dict[str, Any]) -> None:
        self.missing -= sum(self._start <= r.arrived <= self._end for r in recorder.new_requests())
        # Records that expired unread will never come. The recorder warns of those.
        if self.missing < 0 or not state["jobs"]["unfinished"]:
            self.missing = 0


def measure(
    client: Client,
    duration_s: float,
    *,
    progress: bool = True,
    max_drain_s: float = _MAX_DRAIN_S,
    cluster: Cluster | None = None,
) -> Run:
    """The requests that arrive in the next `duration_s` seconds, and the cycles that start in them.

    With a `cluster`, the replicas that are recorded include those that have yet to join the dispatcher.
    """
    recorder, settings = Recorder(client), SetupWatch()
    opening = state = client.state()
    start, began = opening["now"], time.monotonic()
    settings.note(opening)
    replicas = ReplicaLog(cluster)
    replicas.note(0.0, opening)
    warnings: list[str] = []
    drain: _Drain | None = None
    with catch_interruption() as interrupted, Progress(duration_s, enabled=progress) as display:
        try:
            while not interrupted():
                time.sleep(_POLL_S)
                elapsed_s = time.monotonic() - began
                state = client.state()
                recorder.poll()
                display.show(elapsed_s, state, recorder.request_count)
                if recorder.request_count > MAX_REQUESTS:
                    raise AimdError(f"it reached the limit of {MAX_REQUESTS:,} requests")
                if drain is None:
                    replicas.note(min(elapsed_s, duration_s), state)
                    settings.note(state)
                if elapsed_s >= duration_s:
                    drain = drain or _Drain(opening, state)
                    drain.update(recorder, state)
                    if not drain.missing or elapsed_s > duration_s + max_drain_s:
                        break
        except AimdError as error:
            warnings.append(f"The recording broke off: {error}.")
        cut_short = interrupted() or drain is None
    duration_s = min(duration_s, time.monotonic() - began)
    missing = drain.missing if drain else 0
    warnings += replicas.warnings + _fault_warnings(recorder, start, state)
    run = _as_run(recorder, settings, start, duration_s, missing, warnings, has_replicas=bool(replicas.rows))
    return replace(
        run,
        interrupted=cut_short,
        replicas=Replicas.from_rows(replicas.rows),
        scaled_by_hand=replicas.scaled_by_hand,
        fixed_count=replicas.fixed_count,
    )


def look_back(client: Client, last_s: float) -> Run:
    """The requests that arrived in the last seconds, as far back as there are records of one policy."""
    settings, state = SetupWatch(), client.state()
    settings.note(state)
    end, warnings = state["now"], []
    recorder = Recorder(client, since=end - last_s)
    finish_by = time.monotonic() + _LOOK_BACK_DRAIN_S
    first_finish, awaited = inf, state["jobs"]["accepted"]
    while True:
        # Jobs end in roughly the order of their arrival, so a count tells whether the window's have ended.
        missing = max(awaited - (jobs := client.state()["jobs"])["accepted"] + jobs["unfinished"], 0)
        time.sleep(HANDOVER_S)
        recorder.poll()
        if recorder.request_count > MAX_REQUESTS:
            raise AimdError(f"those seconds had over {MAX_REQUESTS:,} requests; give a shorter --last")
        first_finish = min([first_finish, *(request.finished for request in recorder.new_requests())])
        if not missing or time.monotonic() > finish_by:
            break
    start = max(end - last_s, first_finish)
    for change in recorder.changes():
        if start < change.at < end and _POLICY_CONTROLS & {*change.controls}:
            start = change.at + HANDOVER_S
            warnings = [f"The window begins after the last change of policy: {change.text}."]
    if start >= end:
        raise AimdError(f"no request has finished in the last {last_s:g} s, under the present policies")
    warnings += _fault_warnings(recorder, start, state)
    run = _as_run(recorder, settings, start, end - start, missing, warnings, has_replicas=False)
    return replace(run, setup=settings.setup(start, alphas_known=not recorder.changes()))


def _fault_warnings(recorder: Recorder, start: float, state: dict[str, Any]) -> list[str]:
    """A fault that repeats is recorded only now and then, so a short window needs /state to know of it."""
    recorded = [c.text for c in recorder.changes() if c.controls == ["fault"] and c.at >= start]
    faults = dict.fromkeys([*state.get("policy_faults", {}).values(), *recorded])
    return [f"During or just before this window, {fault}." for fault in list(faults)[:_MOST_CHANGES]]


def _as_run(
    recorder: Recorder,
    settings: SetupWatch,
    start: float,
    duration_s: float,
    missing: int,
    warnings: list[str],
    *,
    has_replicas: bool,
) -> Run:
    """If the run `has_replicas`, it shows an autoscaler's changes, so they need no warning."""
    tables = recorder.tables(start, recorder.requests() + recorder.refusals())
    requests, cycles = tables.pop("requests"), tables.pop("cycles")
    # A refused request has no arrival time, so its scheduled time places it.
    came = np.where(np.isnan(requests.arrived), requests.scheduled, requests.arrived)
    requests = requests.select((came >= 0) & (came < duration_s))
    if missing:
        warnings.append(
            f"The recording ended with {counted(missing, 'request')} unfinished. Only finished ones "
            "have records, so the real latency is higher."
        )
        # The rest of the window would look like a fall in the load.
        duration_s = float(np.nanmax(requests.arrived, initial=0)) or duration_s
    shown_elsewhere = [["fault"], ["autoscaler"]] if has_replicas else [["fault"]]
    changes = [
        f"{c.text} at {c.at - start:.0f} s"
        for c in recorder.changes()
        if 0 <= c.at - start < duration_s and c.controls not in shown_elsewhere
    ]
    if changes:
        if len(changes) > _MOST_CHANGES:
            changes[_MOST_CHANGES:] = [f"and {len(changes) - _MOST_CHANGES} more"]
        warnings.append(f"The cluster was changed meanwhile: {'; '.join(changes)}.")
    return Run(
        mode="measured",
        scenario=None,
        duration_s=duration_s,
        requests=requests,
        cycles=cycles.select((cycles.start >= 0) & (cycles.start < duration_s)),
        admission=settings.common("admission", "aimd"),
        allocation=settings.common("allocation", "tangent"),
        recorded_traits=settings.common_traits(),
        setup=settings.setup(start),
        serving=settings.common("serving", "paced"),
        actuation_delays_s=recorder.actuation_delays_s(),
        warnings=warnings + recorder.warnings(),
        unrecorded=missing,
        **tables,
    )

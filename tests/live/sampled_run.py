"""A simulated load step, sampled as the dispatcher samples a cluster for the live page."""

from functools import cache

import msgspec
import numpy as np

from aimd_dispatcher.settings import DispatcherSettings
from aimd_dispatcher.watching.frames import FrameBuilder
from aimd_dispatcher.watching.live_ledger import RunningLedger
from aimd_dispatcher.watching.live_verdict import no_verdict
from aimd_dispatcher.watching.state import describe
from aimd_shared.control import WorkerSpec
from aimd_shared.store.controls import Controls
from aimd_shared.store.overview import CycleView, LatencyTotals, Member, Overview, WorkerStatus
from tests.analysis.record_stream import stream_of
from tests.analysis.sample_runs import equal_workers, simulated

STEP_AT = 50
NO_COUNTS = dict.fromkeys(("failed", "returned", "cancelled", "retried", "refused", "expired", "late"), 0)


@cache
def load_step():
    load = {"kind": "steps", "steps": [[0, 100], [STEP_AT, 300]]}
    return simulated(load=load, workers=equal_workers(4, alpha=12.5), duration=STEP_AT + 12)


def member_at(run, name, now):
    own = run.requests.select(run.requests.worker == name)
    done = own.select(own.finished <= now)
    cycles = run.cycles.select((run.cycles.worker == name) & (run.cycles.start + run.cycles.period <= now))
    latency = (done.started + done.finished) / 2 - done.arrived
    counted = done.finished <= max(cycles.start + cycles.period, default=0)
    credit = cycles.u_av * cycles.period
    area = float(np.nansum(cycles.queueing_time * credit))
    status = WorkerStatus(
        "paced",
        "tangent",
        "host",
        bound=float(12.5 * cycles.period[-1] ** 2 / 2) if len(cycles) else None,
        latency=LatencyTotals(
            float(latency[counted].sum()), int(counted.sum()), area, 0, float(credit.sum())
        ),
        latency_sum=(float(latency.sum()), len(done)),
        response_sum_s=float((done.finished - done.arrived).sum()),
    )
    held = int((own.admitted <= now).sum()) - len(done)
    return Member(name, now + 1, held, WorkerSpec(name, 12.5, 0.5), status, True)


def overview_at(run, now):
    requests, cycles = run.requests, run.cycles
    begun = cycles.select(cycles.start <= now)
    latest = begun.select(begun.start == begun.start.max())
    started = float(latest.start[0])
    before = begun.start[begun.start < started]
    view = CycleView(int(latest.k[0]), started, started - float(before.max()) if len(before) else None)
    view.peaks = dict(zip(latest.worker, latest.u.tolist(), strict=True))
    unfinished = requests.arrived[(requests.arrived <= now) & ~(requests.finished <= now)]
    accepted, admitted = int((requests.arrived <= now).sum()), int((requests.admitted <= now).sum())
    return Overview(
        now=now,
        batch_queue=accepted - admitted,
        due_retries=0,
        has_leader=True,
        admission="aimd",
        admission_traits=run.traits.admission,
        cycle=view,
        members=[member_at(run, name, now) for name in sorted(set(cycles.worker))],
        controls=Controls(),
        changes=0,
        roles={},
        accepted=accepted,
        admitted=admitted,
        finished=accepted - len(unfinished),
        oldest_arrival=float(unfinished.min()) if len(unfinished) else None,
        **NO_COUNTS,
    )


@cache
def samples():
    """The overview and the ledger's totals, twice a second."""
    run, totals, found = load_step(), {}, []
    ledger, stream = RunningLedger(run.traits.admission, totals), stream_of(run)[::-1]
    for now in np.arange(0, run.duration_s, 0.5).tolist():
        while stream and stream[-1][0] <= now:
            ledger.add(stream.pop()[1])
        ledger.bring_up_to(now)
        found.append((overview_at(run, now), {n: msgspec.structs.replace(own) for n, own in totals.items()}))
    return found


def _state(overview, totals):
    return describe(overview, overview.cycle, DispatcherSettings(), totals, no_verdict(""))


def state_at(now):
    return _state(*samples()[2 * now])


def frames_of(alter=lambda overview: overview, since=0):
    builder, frames = FrameBuilder(), {}
    for overview, totals in samples()[2 * since :]:
        overview = alter(overview)
        frames[overview.now] = builder.frame(_state(overview, totals), overview)
    return frames

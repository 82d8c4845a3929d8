"""Turns successive states of the cluster into the frames that the page draws."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import inf
from typing import Literal

import msgspec

from aimd_dispatcher.watching.means import (
    MEAN_OVER_S,
    RECENT_S,
    LatencyMeans,
    RecentIncrease,
    WorkerWindows,
    means_of,
)
from aimd_dispatcher.watching.state import State, WorkerState
from aimd_dispatcher.watching.warm_up import WarmUp
from aimd_shared.store.overview import Overview

MOST_WORKERS = 32
"""A frame has series for at most this many workers. Its latency still covers all of them."""
_LEDGER_LAG_S = 5.0
_LONGEST_LEDGER_LAG_S = 30.0
"""The ledger stops under a very high load, so the means wait no longer than this for it."""
_NOTABLE_WAIT_S, _NOTABLE_WAIT_FACTOR = 1.0, 1.5
_NOTABLE_CHANGE_S, _NOTABLE_CHANGE_FACTOR = 0.05, 2.0

Situation = Literal["steady", "warm-up", "backlog", "changed"]
"""What the page's first sentence must say beside the recent mean.

`backlog`: unfinished requests have waited far longer than the finished ones did, so the mean is too hopeful.
`changed`: the recent mean is far from the mean over 15 s, so the latter is out of date.
"""


class Frame(msgspec.Struct, omit_defaults=True):
    at: float
    batch_queue: int
    worker_count: int
    latency: LatencyMeans
    per_second: dict[str, float]
    """The recent rate of each of /state's job counts. Those at zero are left out."""
    workers: dict[str, tuple[float | None, int, float | None, float]]
    """For each worker: its admission rate u, its queue w, the bound on w, and its service rate γ."""
    cleared_at: float | None = None
    """The time of a clearance since the last frame. `back_offs` has each u just before it and just after."""
    back_offs: dict[str, tuple[float | None, float | None]] = {}
    period_s: float | None = None
    wanted_workers: int | None = None
    ready_workers: int | None = None
    """These two are set only while an autoscaler runs."""
    mean_rates: dict[str, float] = {}
    """At a clearance: each worker's mean admission rate u_av in the cycle that it ended."""
    cycle_latencies: dict[str, tuple[float, float | None]] = {}
    """For each worker that has just reported a cycle: its measured latency, and the formula's T_i(k)."""
    unfinished: int = 0
    oldest_s: float | None = None
    """How long ago the oldest unfinished request arrived."""
    ledger_window: tuple[float, float] | None = None
    """The start and end of what `latency.measured` covers, if it comes from the ledger."""
    situation: Situation = "steady"
    formula_applies: bool = False
    """If not, as under an autoscaler, real work or overload, the page leads with response time."""


class FrameBuilder:
    def __init__(self) -> None:
        self._jobs = RecentIncrease(RECENT_S)
        self._ledger_clock = RecentIncrease(MEAN_OVER_S)
        self._workers: dict[str, WorkerWindows] = {}
        self._warm_up = WarmUp()
        self._cycle_started: float | None = None
        self._other_policy_at = self._outside_formula_at = self._ledger_until = -inf
        self.latencies: dict[str, LatencyMeans] = {}
        """Each worker's, as of the last frame."""

    def frame(self, state: State, overview: Overview) -> Frame:
        now, drawn = state.now, state.workers[:MOST_WORKERS]
        warming_up = self._warm_up.update(state, overview.controls.version)
        latency, ledger_window = self._latency(state, overview, warming_up)
        frame = Frame(
            at=round(now, 3),
            batch_queue=state.batch_queue,
            worker_count=len(state.workers),
            latency=latency,
            per_second=self._rates(state),
            workers={w.name: (_rounded(w.u), w.w, _rounded(w.w_bound), round(w.gamma, 2)) for w in drawn},
            period_s=state.cycle.last_period and round(state.cycle.last_period, 4),
            cycle_latencies={w.name: own for w in drawn if (own := self._workers[w.name].last_cycle(now, w))},
            unfinished=state.jobs.unfinished,
            ledger_window=ledger_window,
        )
        if overview.oldest_arrival is not None:
            frame.oldest_s = round(max(now - overview.oldest_arrival, 0.0), 3)
        if state.scaling:
            frame.wanted_workers, frame.ready_workers = state.scaling.wanted, state.scaling.ready
        self._note_clearance(frame, state, drawn)
        if _is_outside_the_formula(state, frame.per_second):
            self._outside_formula_at = now
        frame.formula_applies = not _means_still_cover(self._outside_formula_at, now)
        frame.situation = "warm-up" if warming_up else _situation(frame)
        return frame

    def _latency(
        self, state: State, overview: Overview, warming_up: bool
    ) -> tuple[LatencyMeans, tuple[float, float] | None]:
        """The means over all workers, and the stretch of time that the ledger's means cover."""
        now = state.now
        if not state.follows_paper:
            self._other_policy_at = now
        has_formula = not _means_still_cover(self._other_policy_at, now)

        # The ledger runs a few seconds behind, so it leaves the warm-up later than the cluster does.
        until = max((worker.ledger.until for worker in state.workers if worker.ledger), default=-inf)
        warm_at = self._warm_up.ends_at
        ledger_warming_up = warming_up or (
            until > -inf and self._ledger_until < warm_at <= now < warm_at + _LONGEST_LEDGER_LAG_S
        )
        restart = ledger_warming_up or self._ledger_until == -inf
        covered_s = self._ledger_clock.add(now, {"until": until}, restart=restart)["until"]
        self._ledger_until = until

        statuses = {member.spec.name: member.status for member in overview.members if not member.retired}
        self._workers = {name: self._workers.get(name) or WorkerWindows() for name in statuses}
        total: Counter[str] = Counter()
        self.latencies = {}
        for worker in state.workers:
            grown = self._workers[worker.name].add(
                now, worker, statuses[worker.name], warming_up=warming_up, ledger_warming_up=ledger_warming_up
            )
            self.latencies[worker.name] = means_of(grown, has_formula)
            total.update(grown)
        window = (
            (round(until - covered_s, 1), round(until, 1)) if total["measured"] and covered_s > 0 else None
        )
        return means_of(total, has_formula), window

    def _rates(self, state: State) -> dict[str, float]:
        counts = msgspec.structs.asdict(state.jobs) | {"seconds": state.now}
        del counts["unfinished"]
        grown = self._jobs.add(state.now, counts)
        seconds = grown.pop("seconds")
        return {name: round(count / seconds, 1) for name, count in grown.items() if count and seconds}

    def _note_clearance(self, frame: Frame, state: State, drawn: Sequence[WorkerState]) -> None:
        started, period_s = state.cycle.started, state.cycle.last_period
        is_new = started != self._cycle_started
        self._cycle_started = started
        if started is None or not is_new:
            return
        frame.cleared_at = round(started, 3)
        frame.back_offs = {
            w.name: (_rounded(w.u_before_back_off), _rounded(w.u_after_back_off)) for w in drawn
        }
        if period_s and state.traits.admission.follows_paper:
            # A ramp of slope α is, on average, α T / 2 below its peak, unless a limit has cut it off.
            frame.mean_rates = {
                w.name: round(mean, 2)
                for w in drawn
                if (peak := w.u_before_back_off)
                and peak < (w.limit or inf)
                and (mean := peak - w.alpha * period_s / 2) >= 0
            }


def _means_still_cover(moment: float, now: float) -> bool:
    return 0 <= now - moment < MEAN_OVER_S + _LEDGER_LAG_S


def _is_outside_the_formula(state: State, per_second: Mapping[str, float]) -> bool:
    overloaded = not state.accepts_all or any(count in per_second for count in ("late", "expired", "refused"))
    held_back = any(worker.saturated or worker.setup.real_work for worker in state.workers)
    return not state.follows_paper or state.scaling is not None or overloaded or held_back


def _situation(frame: Frame) -> Situation:
    means = frame.latency
    finished_s = means.recent_response or means.recent or 0.0
    if (frame.oldest_s or 0.0) > max(_NOTABLE_WAIT_S, _NOTABLE_WAIT_FACTOR * finished_s):
        return "backlog"
    if means.recent is not None and means.measured is not None:
        low, high = sorted((means.recent, means.measured))
        if high > max(_NOTABLE_CHANGE_FACTOR * low, low + _NOTABLE_CHANGE_S):
            return "changed"
    return "steady"


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 2)

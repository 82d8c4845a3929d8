"""Turns successive states of the cluster into the frames that the page draws."""

from collections import Counter, deque
from collections.abc import Mapping
from math import inf

import msgspec

from aimd_dispatcher.watching.state import State, WorkerState

MOST_WORKERS = 32
"""A frame has series for at most this many workers. Its latency still covers all of them."""
MEAN_OVER_S = 15.0
RECENT_S = 2.0
_LEDGER_LAG_S = 5.0
Sums = Mapping[str, float]


class LatencyMeans(msgspec.Struct, omit_defaults=True):
    """Means in seconds, over the last MEAN_OVER_S. `recent` is the measured mean over the last RECENT_S."""

    measured: float | None = None
    formula: float | None = None
    explained: float | None = None
    recent: float | None = None
    response: float | None = None
    """Until finished. The others end half way through service."""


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


class _RecentIncrease:
    """How much some running totals grew in the last few seconds. A total that falls has been reset."""

    def __init__(self, over_s: float) -> None:
        self._over_s = over_s
        self._samples: deque[tuple[float, Sums]] = deque()

    def add(self, now: float, totals: Sums) -> dict[str, float]:
        samples = self._samples
        if samples and any(totals.get(key, 0.0) < value for key, value in samples[-1][1].items()):
            samples.clear()
        samples.append((now, totals))
        while len(samples) > 2 and samples[1][0] <= now - self._over_s:
            samples.popleft()
        first = samples[0][1]
        return {key: value - first.get(key, 0.0) for key, value in totals.items()}


class FrameBuilder:
    def __init__(self) -> None:
        self._jobs = _RecentIncrease(RECENT_S)
        self._workers: dict[str, tuple[_RecentIncrease, _RecentIncrease]] = {}
        self._cycle_started: float | None = None
        self._other_policy_at = -inf
        self.latencies: dict[str, LatencyMeans] = {}
        """Each worker's, as of the last frame."""

    def frame(self, state: State, latency_sums: Mapping[str, tuple[float, int]]) -> Frame:
        now, drawn = state.now, state.workers[:MOST_WORKERS]
        self._workers = {
            w.name: self._workers.get(w.name) or (_RecentIncrease(MEAN_OVER_S), _RecentIncrease(RECENT_S))
            for w in state.workers
        }
        if not state.follows_paper:
            self._other_policy_at = now
        # After a switch to the paper's policy, the means still cover the other for a while.
        has_formula = not 0 <= now - self._other_policy_at < MEAN_OVER_S + _LEDGER_LAG_S
        total: Counter[str] = Counter()
        self.latencies = {}
        for worker in state.workers:
            slow, quick = self._workers[worker.name]
            seconds, count = latency_sums[worker.name]
            grown = slow.add(now, _sums(worker)) | quick.add(now, {"recent_s": seconds, "recent": count})
            self.latencies[worker.name] = _means(grown, has_formula)
            total.update(grown)
        counts = msgspec.structs.asdict(state.jobs) | {"seconds": now}
        del counts["unfinished"]
        grown = self._jobs.add(now, counts)
        seconds = grown.pop("seconds")
        frame = Frame(
            round(now, 3),
            state.batch_queue,
            len(state.workers),
            _means(total, has_formula),
            {name: round(count / seconds, 1) for name, count in grown.items() if count and seconds},
            {w.name: (_rounded(w.u), w.w, _rounded(w.w_bound), round(w.gamma, 2)) for w in drawn},
            period_s=state.cycle.last_period and round(state.cycle.last_period, 4),
        )
        if state.scaling:
            frame.wanted_workers, frame.ready_workers = state.scaling.wanted, state.scaling.ready
        if (started := state.cycle.started) != self._cycle_started and started is not None:
            frame.cleared_at = round(started, 3)
            frame.back_offs = {
                w.name: (_rounded(w.u_before_back_off), _rounded(w.u_after_back_off)) for w in drawn
            }
        self._cycle_started = started
        return frame


def _sums(worker: WorkerState) -> Sums:
    own, ledger = worker.latency, worker.ledger
    sums = {"own_s": own.measured_s, "own": own.measured_requests}
    sums |= {"own_formula_s": own.formula_s, "own_formula": own.formula_requests}
    if ledger is not None:
        sums |= {"measured_s": ledger.measured_s, "measured": ledger.requests}
        sums |= {"response_s": ledger.response_s, "response": ledger.requests}
        sums |= {"explained_s": ledger.explained_s, "explained": ledger.requests}
        sums |= {"formula_s": ledger.formula_s, "formula": ledger.formula_requests}
    return sums


def _means(grown: Sums, has_formula: bool) -> LatencyMeans:
    """From the ledger, whose three means cover the same requests, or else from the workers' own totals."""

    def mean(name: str) -> float | None:
        return round(grown[f"{name}_s"] / grown[name], 5) if grown.get(name, 0) > 0 else None

    measured, formula = ("measured", "formula") if grown.get("measured") else ("own", "own_formula")
    return LatencyMeans(
        mean(measured),
        mean(formula) if has_formula else None,
        mean("explained"),
        mean("recent"),
        mean("response"),
    )


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 2)

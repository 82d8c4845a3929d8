"""How a tuning divides the traffic: a part to tune on, a part that is held out, and a sample of the first."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from math import ceil, inf, sqrt

import numpy as np

from aimd_lab.drivers.simulated.compiled.traffic import expected_before
from aimd_lab.experiments.tuning.measures import SampledRuns, SampledWindow, WholeRun
from aimd_lab.experiments.tuning.target import LatencyTarget, Performance, Stretch, require_share
from aimd_lab.runs.run import Floats
from aimd_lab.scenarios.long_runs import why_not_compiled
from aimd_lab.scenarios.plan import Plan
from aimd_shared.errors import SettingError

DAY_S = 86_400
USUAL_HOLD_OUT = 0.3
"""Of traffic that lasts a day or more."""
MAX_INTERVALS = 100_000
_MOST_RECORDS = 1_000_000
"""A run with more requests keeps only figures for each interval, which is many times faster."""
_PLOTTED_INTERVALS = 60
_PEAK_WINDOW_S = 5.0
_STARTING_LOAD = 0.6
"""A run begins with enough replicas to be this busy."""

_WINDOW_S = 1800.0
_SETTLING_S = 600.0
_TYPICAL_WINDOWS = 10
_HARD_WINDOWS_OF_A_KIND = 2
_WINDOWS_ADDED = 4
_LEAST_GAIN = 3
"""A sample is taken only if the traffic is at least this many times as long as the sample."""


class Traffic:
    """Nothing here reads the held-out part, so that it cannot steer the search."""

    def __init__(self, plan: Plan, target: LatencyTarget, hold_out: float | None) -> None:
        scenario = plan.scenario
        self.target = target
        self.duration_s = scenario.duration
        self.is_long = plan.is_long or scenario.duration >= DAY_S
        self._can_be_compiled = why_not_compiled(scenario) is None
        is_large = plan.is_long or plan.schedule.expected_requests > _MOST_RECORDS
        self._keeps_records = not (is_large and self._can_be_compiled)
        self.interval_s = _interval_s(target, scenario.duration)
        if hold_out is None:
            hold_out = USUAL_HOLD_OUT if scenario.duration >= DAY_S else 0.0
        self.split_s = self._split_s(hold_out)
        """Where the held-out part begins."""
        self._plan = plan
        self._capacity = scenario.replica_capacity()
        if not self._rates(np.array([0.0, self.split_s]))[0]:
            raise SettingError(f"no request arrives in {self.split_s:g} s, so there is no latency to meet")

    @property
    def has_held_out(self) -> bool:
        return self.split_s < self.duration_s

    def whole_run(self, *, with_held_out: bool) -> WholeRun:
        rest = (self.duration_s,) if with_held_out and self.has_held_out else ()
        return WholeRun(self.target, self.interval_s, (0.0, self.split_s, *rest), not self._keeps_records)

    def replicas_at(self, moment_s: float) -> int:
        """Enough for the next few minutes."""
        edges_s = np.minimum(moment_s + np.array([0.0, _SETTLING_S / 2]), self.split_s)
        busy: float = self._rates(edges_s)[0] / self._capacity
        return max(ceil(busy / _STARTING_LOAD), 1)

    @cached_property
    def peak_replicas(self) -> int:
        """Enough to serve the busiest few seconds with 20% to spare."""
        if self._capacity == inf:
            return 1
        if not self._keeps_records:
            edges_s = np.linspace(0.0, self.split_s, min(ceil(self.split_s / _PEAK_WINDOW_S), 100_000) + 1)
            # Chance adds to the expected rate in so short a time, as it does to the drawn requests below.
            busiest = float(self._rates(edges_s).max())
            return ceil(1.2 * (busiest + 3 * sqrt(busiest / _PEAK_WINDOW_S)) / self._capacity)
        times, sizes = np.array(
            [(0.0, 0.0), *(one for one in self._plan.schedule if one[0] < self.split_s)]
        ).T
        window_s = min(self.target.latency_s, _PEAK_WINDOW_S)
        work = np.append(0.0, np.cumsum(sizes))
        most_work = (work[np.searchsorted(times, times + window_s)] - work[:-1]).max()
        return ceil(1.2 * float(most_work) / window_s / self._capacity)

    @cached_property
    def sample(self) -> "TrafficSample | None":
        """None if the traffic is too short for a sample to save much."""
        assert self._plan.scenario.scaling is not None
        startup_s = self._plan.scenario.scaling.startup
        window_s = self.interval_s * ceil(_WINDOW_S / self.interval_s)
        lead_in_s = self.interval_s * ceil((_SETTLING_S + 2 * startup_s) / self.interval_s)
        usual_windows = _TYPICAL_WINDOWS + 3 * _HARD_WINDOWS_OF_A_KIND
        if not self._can_be_compiled or self.split_s < _LEAST_GAIN * usual_windows * (window_s + lead_in_s):
            return None
        steps = ceil(window_s / 60)
        count = int(self.split_s // window_s)
        rates = self._rates(np.linspace(0.0, count * window_s, count * steps + 1))
        # An autoscaler needs about two minutes to see a rise, and then its replicas must start.
        reaction_steps = ceil((120 + startup_s) / (window_s / steps))
        hard = _hard_windows(rates / self._capacity, steps, reaction_steps)
        return TrafficSample(self, window_s, lead_in_s, rates.reshape(count, steps).mean(axis=1), hard)

    def _rates(self, edges_s: Floats) -> Floats:
        return np.asarray(np.diff(expected_before(self._plan, edges_s)) / np.diff(edges_s))

    def _split_s(self, hold_out: float) -> float:
        require_share("hold-out", hold_out, 0.9)
        if not hold_out:
            return self.duration_s
        step_s = self.interval_s * (ceil(3600 / self.interval_s) if self.duration_s >= DAY_S else 1)
        steps = min(round((1 - hold_out) * self.duration_s / step_s), ceil(self.duration_s / step_s) - 1)
        if steps < 1:
            raise SettingError(
                f"the traffic lasts {self.duration_s:,g} s, too little to hold part of it out with intervals "
                f"of {self.interval_s:,g} s; give a shorter --interval, or --hold-out 0"
            )
        return steps * step_s


class TrafficSample:
    """Windows of the traffic, by number. A setting is tried on these, and in full only if it does well.

    A typical window stands for a group of others with about the same rate, and gives the cost. A hard one,
    such as a peak or a steep rise, stands only for itself, and shows whether the target holds.
    """

    def __init__(
        self, traffic: Traffic, window_s: float, lead_in_s: float, rates: Floats, hard: Iterable[int]
    ) -> None:
        self._traffic = traffic
        self._window_s = window_s
        self._lead_in_s = lead_in_s
        self._count = len(rates)
        groups = np.array_split(np.argsort(rates, kind="stable"), _TYPICAL_WINDOWS)
        self._groups = {int(group[len(group) // 2]): set(group.tolist()) for group in groups}
        self.windows = sorted({*self._groups, *hard})

    @property
    def seconds(self) -> float:
        return len(self.windows) * self._window_s

    def runs(self, numbers: Iterable[int]) -> SampledRuns:
        traffic = self._traffic
        windows = []
        for number in numbers:
            start_s = number * self._window_s
            lead_in_s = min(self._lead_in_s, start_s)
            replicas = traffic.replicas_at(start_s - lead_in_s)
            windows.append(SampledWindow(start_s, start_s + self._window_s, lead_in_s, replicas))
        return SampledRuns(traffic.target, traffic.interval_s, tuple(windows))

    def estimate(self, by_window: Mapping[int, Stretch]) -> Performance:
        """Of all the traffic that is tuned on."""
        numbers = sorted(by_window)
        weights = [1 + len(self._groups.get(number, set()) - by_window.keys()) for number in numbers]
        scale = self._traffic.split_s / (self._count * self._window_s)
        stretches = [by_window[number] for number in numbers]
        return self._traffic.target.performance(stretches, [weight * scale for weight in weights])

    def add_where_missed(self, stretch: Stretch) -> None:
        """Add the windows in which a full run was longest over the target, so that others must pass there."""
        latencies_s = np.nan_to_num(stretch.interval_latencies_s, posinf=1e9)
        over = np.flatnonzero(latencies_s > self._traffic.target.latency_s)
        numbers = np.minimum((over + 0.5) * self._traffic.interval_s // self._window_s, self._count - 1)
        # The excess only breaks ties.
        excess = np.log(latencies_s[over] / self._traffic.target.latency_s)
        missed = np.bincount(numbers.astype(int), 1 + excess / 100, self._count)
        missed[self.windows] = 0
        worst = np.argsort(-missed, kind="stable")[:_WINDOWS_ADDED]
        self.windows = sorted([*self.windows, *worst[missed[worst] > 0].tolist()])


def _interval_s(target: LatencyTarget, duration_s: float) -> float:
    """With no interval in the target, this is for the plots and the sample."""
    if target.interval_s is None:
        return min(duration_s / _PLOTTED_INTERVALS, 60.0 * ceil(duration_s / (35 * DAY_S)))
    if duration_s / target.interval_s > MAX_INTERVALS:
        raise SettingError(
            f"--interval {target.interval_s:g} would cut the traffic into more than {MAX_INTERVALS:,} "
            f"intervals; give at least {ceil(duration_s / MAX_INTERVALS)}"
        )
    return float(target.interval_s)


def _hard_windows(load: Floats, steps: int, reaction_steps: int) -> list[int]:
    """Those with the highest load, the largest rise and the steepest rise. `load` is in busy replicas."""
    earlier = np.append(np.full(reaction_steps, load[0]), load)[: len(load)]
    hard: list[int] = []
    for hardness in (load, load - earlier, (load + 1) / (earlier + 1)):
        order = np.argsort(-hardness.reshape(-1, steps).max(axis=1), kind="stable").tolist()
        hard += [number for number in order if number not in hard][:_HARD_WINDOWS_OF_A_KIND]
    return hard

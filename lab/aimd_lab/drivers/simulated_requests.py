"""The requests of a simulation, as columns that it fills in."""

from math import nan

import numpy as np

from aimd_lab.drivers.plan import Plan
from aimd_lab.runs.run import Requests
from aimd_shared.records import id_of_try


class SimulatedRequests:
    """A request is an index. First tries come first, then those that stand for w0, and then retries."""

    def __init__(self, plan: Plan) -> None:
        self.arrivals: list[float] = []
        """Of the first tries."""
        self.sizes: list[float] = []
        for at, size in plan.schedule:
            self.arrivals.append(at)
            self.sizes.append(size)
        preloads = [(spec.name, size) for spec in plan.initial_workers for size in spec.initial_sizes()]
        self.preloads = {len(self.arrivals) + n: name for n, (name, _) in enumerate(preloads)}
        self.preloaded_at = self.arrivals[0] if self.arrivals else 0.0
        self.sizes += [size for _, size in preloads]
        self._first_retry = count = len(self.sizes)
        self.worker = [""] * count
        self.admitted, self.started, self.finished = [nan] * count, [nan] * count, [nan] * count
        self.lost_attempts: list[int] = []
        self.rejected: list[int] = []
        self.expired: list[int] = []
        self._retries: list[tuple[int, int, float]] = []
        self._timeout_s = plan.scenario.client.timeout if plan.scenario.client else nan

    def add_retry(self, failed: int, now: float) -> int:
        first, number, _ = self.about(failed)
        self._retries.append((first, number + 1, now))
        self.sizes.append(self.sizes[first])
        self.worker.append("")
        for times in (self.admitted, self.started, self.finished):
            times.append(nan)
        return len(self.sizes) - 1

    def about(self, request: int) -> tuple[int, int, float]:
        """A try's first try, its own number, and when it was sent."""
        if request < self._first_retry:
            return request, 1, self.arrivals[request]
        return self._retries[request - self._first_retry]

    def table(self) -> Requests:
        """In order of arrival."""
        preloads, retries = len(self.preloads), self._retries
        ids = [*map(str, range(len(self.arrivals))), *(f"w0-{n}" for n in range(preloads))]
        ids += (id_of_try(str(first), number) for first, number, _ in retries)
        scheduled = np.array(self.arrivals + [nan] * preloads + [at for *_, at in retries])
        arrived = np.where(np.isnan(scheduled), self.preloaded_at, scheduled)
        order = np.lexsort((~np.isnan(scheduled), arrived)) if preloads or retries else None
        arrived[self.rejected] = nan
        started, finished = np.array(self.started), np.array(self.finished)
        attempts = (~np.isnan(started)).astype(np.int64)
        np.add.at(attempts, self.lost_attempts, 1)
        outcome = np.array(["done", "unfinished"], dtype=object)[np.isnan(finished).astype(int)]
        outcome[self.rejected], outcome[self.expired] = "rejected", "expired"
        try_number = np.ones(len(ids), np.int64)
        try_number[self._first_retry :] = [number for _, number, _ in retries]
        requests = Requests(
            id=np.array(ids, dtype=object),
            worker=np.array(self.worker, dtype=object),
            scheduled=scheduled,
            arrived=arrived,
            admitted=np.array(self.admitted),
            started=started,
            finished=finished,
            attempts=attempts,
            outcome=outcome,
            size=np.array(self.sizes),
            deadline=np.where(np.isnan(scheduled), nan, self._timeout_s),
            try_number=try_number,
        )
        return requests if order is None else requests.select(order)

"""The requests of a simulation, as columns that it fills in."""

from array import array
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aimd_lab.runs.run import Counts, Requests
from aimd_lab.scenarios.plan import Plan
from aimd_shared.records import id_of_try

_ROWS_AT_ONCE = 20_000
_OUTCOMES = ("done", "unfinished", "rejected", "expired")


def compacted(column: NDArray[Any]) -> NDArray[Any]:
    """If the column has one value throughout, store that value once."""
    alike = len(column) and ((column == column[0]).all() or (column != column).all())
    return np.broadcast_to(column[:1].copy(), len(column)) if alike else column


class SimulatedRequests:
    """A request is an index into the columns: the first tries, then those that stand for w0, then retries."""

    def __init__(self, plan: Plan) -> None:
        self.arrivals = array("d")
        """When each first try is sent."""
        self.sizes = array("d")
        for at, size in plan.schedule:
            self.arrivals.append(at)
            self.sizes.append(size)
        preloads = [(spec.name, size) for spec in plan.initial_workers for size in spec.initial_sizes()]
        self.preloads = {len(self.arrivals) + n: name for n, (name, _) in enumerate(preloads)}
        """The worker of each request that stands for w0."""
        self.preloaded_at = self.arrivals[0] if self.arrivals else 0.0
        self.sizes.extend(size for _, size in preloads)
        self._first_retry = count = len(self.sizes)
        self.worker = [""] * count
        self.admitted, self.started, self.finished = (array("d", [nan]) * count for _ in range(3))
        self.lost_attempts: list[int] = []
        """A request for each time that a crash cut its service short."""
        self.rejected, self.expired = array("q"), array("q")
        self._retry_first_tries = array("q")
        self._retry_numbers = array("q")
        self._retry_sent_at = array("d")
        self._timeout_s = plan.scenario.client.timeout if plan.scenario.client else nan

    def add_retry(self, failed: int, now: float) -> int:
        first = self.first_try(failed)
        self._retry_first_tries.append(first)
        self._retry_numbers.append(self.try_number(failed) + 1)
        self._retry_sent_at.append(now)
        self.sizes.append(self.sizes[first])
        self.worker.append("")
        for times in (self.admitted, self.started, self.finished):
            times.append(nan)
        return len(self.sizes) - 1

    def first_try(self, request: int) -> int:
        retry = request - self._first_retry
        return request if retry < 0 else self._retry_first_tries[retry]

    def try_number(self, request: int) -> int:
        retry = request - self._first_retry
        return 1 if retry < 0 else self._retry_numbers[retry]

    def sent_at(self, request: int) -> float:
        retry = request - self._first_retry
        return self.arrivals[request] if retry < 0 else self._retry_sent_at[retry]

    def take_table(self) -> Requests:
        """The requests in order of arrival. This object is left empty, so a long run is not held twice."""
        numbers = self._retry_numbers
        scheduled = np.concatenate([self.arrivals, np.full(len(self.preloads), nan), self._retry_sent_at])
        arrived = scheduled
        order = None
        if self.preloads or numbers or self.rejected:
            arrived = np.where(np.isnan(scheduled), self.preloaded_at, scheduled)
            order = np.lexsort((~np.isnan(scheduled), arrived))
            arrived[self.rejected] = nan

        def sorted_(column: NDArray[Any]) -> NDArray[Any]:
            return column if order is None else column[order]

        def compact(column: NDArray[Any]) -> NDArray[Any]:
            return sorted_(column) if (once := compacted(column)) is column else once

        def take(name: str, dtype: type = np.float64) -> NDArray[Any]:
            return np.asarray(vars(self).pop(name), dtype)

        attempts = (~np.isnan(self.started)).astype(np.int64)
        np.add.at(attempts, self.lost_attempts, 1)
        attempts = compact(attempts)
        ends = np.isnan(self.finished).astype(np.int8)
        ends[self.rejected] = _OUTCOMES.index("rejected")
        ends[self.expired] = _OUTCOMES.index("expired")
        outcome = compact(np.array(_OUTCOMES, dtype=object)[ends])
        ids = self._ids(np.arange(len(scheduled)) if order is None else order)
        del self.arrivals[:]
        return Requests(
            id=ids,
            worker=sorted_(take("worker", object)),
            deadline=compact(np.where(np.isnan(scheduled), nan, self._timeout_s)),
            try_number=compact(np.concatenate([np.ones(self._first_retry, np.int64), numbers])),
            size=compact(take("sizes")),
            scheduled=(scheduled := sorted_(scheduled)),
            arrived=(arrived := sorted_(arrived)),
            admitted=sorted_(take("admitted")),
            started=sorted_(take("started")),
            finished=sorted_(take("finished")),
            attempts=attempts,
            outcome=outcome,
        )

    def _ids(self, requests: Counts) -> NDArray[Any]:
        """The ids as numpy's own strings, which take a quarter of the memory of Python's."""
        ids = np.empty(len(requests), np.dtypes.StringDType())
        first_tries = len(self.arrivals)
        for start in range(0, len(requests), _ROWS_AT_ONCE):
            some = requests[start : start + _ROWS_AT_ONCE].tolist()
            ids[start : start + _ROWS_AT_ONCE] = [str(n) if n < first_tries else self._id(n) for n in some]
        return ids

    def _id(self, request: int) -> str:
        if request in self.preloads:
            return f"w0-{request - len(self.arrivals)}"
        return id_of_try(str(self.first_try(request)), self.try_number(request))

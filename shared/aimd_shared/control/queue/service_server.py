"""One worker's queue in front of a modelled service."""

from collections.abc import Callable
from functools import partial
from math import inf
from typing import TypeVar

from aimd_shared.control.policy import AllocationPolicy
from aimd_shared.control.queue.server import RateServer
from aimd_shared.control.queue.service import ServiceModel, ServiceSpec
from aimd_shared.records import CycleRecord

Item = TypeVar("Item")


class ServiceServer(RateServer[Item]):
    """Requests start in order, each when a slot is free, and finish when the service is done with them.

    The pace stands in front as a rate limiter: starts are at least 1 / γ apart, however long each
    request takes. The allocation policy and the cycle records see only that part of the queue. Under
    the allocation `none` there is no pace.
    """

    def __init__(
        self,
        service: ServiceSpec,
        policy: AllocationPolicy,
        *,
        on_start: Callable[[Item, float], object],
        on_finish: Callable[[Item, float], object],
        on_record: Callable[[CycleRecord], object],
        on_rate: Callable[[float, float], object] = lambda at, rate: None,
        actuation_delay_s: float = 0.0,
    ) -> None:
        super().__init__(
            policy,
            on_start=on_start,
            on_finish=lambda item, at: None,
            on_record=on_record,
            on_rate=on_rate,
            actuation_delay_s=actuation_delay_s,
        )
        self._new_model = partial(ServiceModel[Item], service, on_finish)
        self._model = self._new_model()
        self._partly_served: Item | None = None
        """The request that stands for the fraction in w0, which takes only that fraction of 1 / γ."""

    def __len__(self) -> int:
        return len(self.waiting) + len(self._model.in_service)

    def deadline(self) -> float:
        return min(super().deadline(), self._model.due_at)

    def length_at(self, now: float) -> int:
        # Stop at the last event, and not at `now`, so that a probe does not change how times round.
        while (due := self.deadline()) <= now:
            self.advance(due)
        return len(self)

    def preload(self, now: float, item: Item, size: float) -> None:
        if size < 1:
            self._partly_served = item
        super().preload(now, item, size)

    def abandon(self) -> list[Item]:
        self._current = None
        held = [*self._model.in_service, *super().abandon()]
        self._model = self._new_model()
        return held

    def _saturated_s(self) -> float:
        # With no pace, waiting for a slot is ordinary queueing: there is no γ that the worker falls short of.
        return super()._saturated_s() if self.pace.policy.traits.paces else 0.0

    def _serve(self, until: float) -> None:
        model = self._model
        while True:
            paced_at = self._time + self._remaining / self._speed if self._current and self._speed else inf
            due = min(paced_at, model.due_at)
            if due > until:
                break
            super()._serve(due)
            if model.due_at <= due:
                model.step()
                if self.waiting:
                    self._start_next()
        super()._serve(until)

    def _start_next(self) -> None:
        model = self._model
        paced = self.pace.policy.traits.paces
        while self.waiting and model.free_slots:
            if paced and (self._current or not self._speed):
                return
            item, size = self.waiting.popleft()
            if paced:
                self._current = item, size
                self._remaining = size if item == self._partly_served else 1.0
            else:
                self._served += 1
            model.start(self._time, item, size)
            self._on_start(item, self._time)

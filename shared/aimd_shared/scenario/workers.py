"""The `[[workers]]` and `[[events]]` tables of a scenario: the workers, and when they come and go."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from aimd_shared.control import WorkerSpec
from aimd_shared.errors import SettingError
from aimd_shared.scenario.sections import Number, Section, Whole

MAX_WORKERS = 10_000
MAX_EVENTS = 10_000
DEFAULT_ALPHA = 12.5
DEFAULT_BETA = 0.5
"""What a worker announces if the scenario gives none, as `aimd worker` does."""


class WorkerGroup(Section):
    alpha: Number | None = None
    beta: Number | None = None
    """The two are needed only by a policy that uses them."""
    u0: Number = 0.0
    w0: Number = 0.0
    max_rate: Number | None = None
    count: Whole = Field(default=1, ge=0, le=MAX_WORKERS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.spec("1")
        return self

    def spec(self, name: str) -> WorkerSpec:
        alpha = DEFAULT_ALPHA if self.alpha is None else self.alpha
        beta = DEFAULT_BETA if self.beta is None else self.beta
        return WorkerSpec(name, alpha, beta, self.u0, self.w0, self.max_rate)


class Event(Section):
    """A worker whose first event is a join is absent until then."""

    at: Number = Field(ge=0)
    action: Literal["join", "leave", "crash"]
    worker: Whole


def present_at_start(specs: Sequence[WorkerSpec], events: Sequence[Event]) -> list[WorkerSpec]:
    in_order = sorted(events, key=lambda event: event.at)
    first_action = {str(event.worker): event.action for event in reversed(in_order)}
    return [spec for spec in specs if first_action.get(spec.name) != "join"]


def check_timeline(
    events: Sequence[Event], specs: Sequence[WorkerSpec], duration: float, scaled: int | None
) -> None:
    """`scaled` is how many of the workers, from the first, are an autoscaler's. None if there is none."""
    present = {int(spec.name) for spec in present_at_start(specs, events)}
    late = set(range(1, len(specs) + 1)) - present
    for number, event in sorted(enumerate(events, start=1), key=lambda entry: entry[1].at):
        key, worker, joins = f"events[{number}]", event.worker, event.action == "join"
        if not 1 <= worker <= len(specs):
            raise SettingError(f"{key}.worker must be between 1 and {len(specs):,}, got {worker}")
        if event.at > duration:
            raise SettingError(f"{key}.at must be within the duration, {duration:g}, got {event.at:g}")
        if joins and worker <= (scaled or 0):
            raise SettingError(f"{key}: worker {worker} is a replica, so only the autoscaler can start it")
        if joins == (worker in present):
            state = "already there" if joins else "already gone"
            raise SettingError(
                f"{key}: worker {worker} cannot {event.action} at {event.at:g} s, it is {state}"
            )
        if worker in late and specs[worker - 1].w0:
            raise SettingError(f"{key}: worker {worker} joins late, so it cannot have a w0")
        present ^= {worker}
    if not present and scaled is None:
        raise SettingError("events: no worker is left at the end to serve the last requests")

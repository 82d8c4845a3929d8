"""What the clients return and raise."""

from dataclasses import dataclass
from typing import Any, Literal

from aimd_shared.errors import AimdError


@dataclass(frozen=True)
class Job:
    """Times are Unix seconds by the store's clock, or None until they happen."""

    id: str
    state: Literal["queued", "admitted", "running", "done", "failed"]
    worker: str | None
    attempts: int
    result: Any
    error: str | None
    arrived: float
    admitted: float | None
    started: float | None
    finished: float | None
    deadline: float | None = None
    """The time by which the job must start."""


@dataclass(frozen=True)
class JobPage:
    jobs: list[Job]
    next: str | None
    """Pass it as `after` for the following page. None on the last."""


class Unreachable(AimdError):
    """The dispatcher did not answer."""


class Refused(AimdError):
    """The dispatcher refused the request. `status` is the HTTP status."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(f"the dispatcher answered {status}: {detail}")
        self.status = status


class QueueFull(Refused):
    """The queue had no room, or the overload policy refused, for as long as the client tried."""


class JobFailed(AimdError):
    def __init__(self, job: Job) -> None:
        super().__init__(f"job {job.id!r} failed after {job.attempts} attempts: {job.error}")
        self.job = job

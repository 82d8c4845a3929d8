"""The interface of a runner, which does a job's real work, and the result of one attempt."""

from typing import NamedTuple, Protocol

from aimd_shared.errors import MAX_ERROR_LENGTH
from aimd_shared.store.session import HeldJob


class Attempt(NamedTuple):
    """How one attempt at a job ended."""

    succeeded: bool
    text: str
    """The result as JSON, or the error."""
    permanent: bool = False
    """Another attempt would fail the same way."""
    crashed: bool = False
    """The process that ran it is gone, perhaps through another job's fault."""
    trace: str = ""
    """The handler's traceback, for the log."""
    retry_after_s: float = 0.0
    """The least delay before the next attempt, if the upstream asked for one."""


def failure(message: str, *, permanent: bool = False, crashed: bool = False) -> Attempt:
    text = message[:MAX_ERROR_LENGTH].encode(errors="replace").decode()
    return Attempt(False, text, permanent, crashed)


def timed_out(timeout_s: float) -> Attempt:
    return failure(f"timed out after {timeout_s:g} s")


def too_large(limit_bytes: int) -> Attempt:
    return failure(f"the result is over the limit of {limit_bytes:,} bytes (--max-result)", permanent=True)


class JobRunner(Protocol):
    async def start(self) -> None: ...

    async def run(self, job: HeldJob, payload: str) -> Attempt:
        """Make one attempt, within the time-out. It reports a failure and does not raise."""

    async def stop(self) -> None: ...

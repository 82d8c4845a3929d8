"""Runs each started job with a runner, and then finishes it, fails it or schedules a retry."""

import asyncio
import time
from collections.abc import Callable, Collection

from aimd_shared.runtime.clock import SharedClock
from aimd_shared.store.session import Finish, HeldJob, Retry
from aimd_worker.outbox import Outbox
from aimd_worker.runners.attempt import JobRunner, failure
from aimd_worker.saturation import HandlerCapacity
from aimd_worker.settings import WorkerSettings

_MAX_RETRY_DELAY_S = 3600.0
_ALONE_FROM_ATTEMPT = 3


class JobExecutor:
    """A job takes a slot when its turn comes. It runs once Redis has counted the attempt."""

    def __init__(
        self,
        runner: JobRunner,
        settings: WorkerSettings,
        clock: SharedClock,
        outbox: Outbox,
        on_free_slot: Callable[[], None],
    ) -> None:
        self._runner = runner
        self._settings = settings
        self._clock = clock
        self._outbox = outbox
        self._on_free_slot = on_free_slot
        self._slots = 1 if settings.serving == "cpu" else settings.concurrency
        self._held_since: dict[HeldJob, float] = {}
        self._tasks: dict[HeldJob, asyncio.Task[None]] = {}
        self._alone = self._slots_freed = False
        self.handler = HandlerCapacity(self._slots)

    def __len__(self) -> int:
        return len(self._held_since)

    @property
    def running(self) -> list[HeldJob]:
        return list(self._tasks)

    @property
    def free_slots(self) -> int:
        return self._slots - len(self._held_since)

    def has_room(self, job: HeldJob | None) -> bool:
        if not self._held_since:
            return True
        return len(self._held_since) < self._slots and not self._alone and not (job and self._runs_alone(job))

    def reserve(self, job: HeldJob, now: float) -> None:
        self._held_since[job] = now
        self._alone = self._runs_alone(job)
        self.handler.on_start(now)
        self._outbox.started.append(job)

    def launch(self, job: HeldJob, payload: str | None) -> None:
        """`payload` is None if the job turned out to be no longer ours."""
        if payload is None:
            self._drop(job)
        else:
            self._tasks[job] = asyncio.create_task(self._attempt(job, payload))

    def stop(self, tickets: Collection[str]) -> None:
        """Stop cancelled jobs. That kills a handler's process, so it waits until no other job runs."""
        cancelled = [job for job in self._tasks if job.ticket in tickets]
        if len(cancelled) == len(self) or self._settings.serving == "upstream":
            for job in cancelled:
                self._tasks[job].cancel()
                self._drop(job)

    async def abandon(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        self._tasks.clear()
        self._held_since.clear()

    def _runs_alone(self, job: HeldJob) -> bool:
        """Whether the job must run with no other, so that another job's crash cannot use up its attempts.

        A job is suspect once it was running in a crash. One lost worker makes many suspects, and running
        them all alone would be slow, so only a late attempt does.
        """
        return job.suspect and int(job.attempt) >= min(_ALONE_FROM_ATTEMPT, self._settings.max_attempts)

    async def _attempt(self, job: HeldJob, payload: str) -> None:
        job.started = f"{self._clock.now():.6f}"
        if float(job.started) > job.start_by:
            # Its turn came in time, but the store was slow to count the attempt.
            self._outbox.finished.append(job.expire(job.started))
            self._release(job)
            return
        try:
            attempt = await self._runner.run(job, payload)
        except Exception as error:
            # Otherwise the job and its slot would be held for ever.
            attempt = failure(f"the worker could not run the job: {type(error).__name__}")
        number = int(job.attempt)
        settings = self._settings
        if attempt.succeeded or attempt.permanent or number >= settings.max_attempts:
            outcome = "done" if attempt.succeeded else "failed"
            self._outbox.finished.append(Finish(job, f"{self._clock.now():.6f}", outcome, attempt.text))
        else:
            delay_s = min(settings.retry_delay_s * 2 ** (number - 1), _MAX_RETRY_DELAY_S)
            delay_s = max(delay_s, attempt.retry_after_s)
            self._outbox.retries.append(Retry(job, attempt.text, delay_s, attempt.crashed))
        now = time.monotonic()
        self.handler.on_finish(now, now - self._held_since[job])
        self._release(job)

    def _drop(self, job: HeldJob) -> None:
        """End a job that is no longer ours. Redis ignores the outcome, and only takes it off our list."""
        self._outbox.finished.append(Finish(job, f"{self._clock.now():.6f}", "failed", "its payload is gone"))
        self._release(job)

    def _release(self, job: HeldJob) -> None:
        self._tasks.pop(job, None)
        del self._held_since[job]
        # Answers come in batches, and the queue need only look once for each batch.
        if not self._slots_freed:
            self._slots_freed = True
            asyncio.get_running_loop().call_soon(self._announce_free_slots)

    def _announce_free_slots(self) -> None:
        self._slots_freed = False
        self._on_free_slot()

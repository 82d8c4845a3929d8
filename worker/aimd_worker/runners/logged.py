"""Logs each failed attempt of any runner, with its job and its worker."""

import logging

from aimd_shared.store.session import HeldJob
from aimd_worker.runners.attempt import Attempt, JobRunner

log = logging.getLogger(__name__)


class LoggedRunner:
    def __init__(self, runner: JobRunner) -> None:
        self._runner = runner
        self.worker = ""
        self.running: set[HeldJob] = set()

    async def start(self) -> None:
        await self._runner.start()

    async def stop(self) -> None:
        await self._runner.stop()

    async def run(self, job: HeldJob, payload: str) -> Attempt:
        self.running.add(job)
        try:
            attempt = await self._runner.run(job, payload)
        finally:
            self.running.discard(job)
        if not attempt.succeeded:
            # The text may come from an upstream server. Escape control characters, which a terminal obeys.
            error = attempt.text if attempt.text.isprintable() else repr(attempt.text)
            trace = f"\n{attempt.trace.rstrip()}" if attempt.trace else ""
            log.warning(
                "job %r failed attempt %s on worker %s: %s%s", job.id, job.attempt, self.worker, error, trace
            )
        return attempt

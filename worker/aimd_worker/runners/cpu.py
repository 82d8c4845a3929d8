"""CPU mode: each request burns real CPU, and a quota set from outside enforces γ."""

import time

from aimd_shared.store.session import HeldJob
from aimd_worker.runners.attempt import Attempt, JobRunner

BURN = "aimd_worker.runners.burn:burn"
_MEMORY_REQUESTS = 200
_MAX_GAP_S = 2.0


class CpuRunner:
    """It also measures the CPU that a request costs in all, since the quota covers our overhead too."""

    def __init__(self, burn_s: float, host: JobRunner) -> None:
        """`host` runs the handler `BURN`."""
        self._burn_s = burn_s
        self._host = host
        self._overhead_s = 0.0
        self._samples = 0
        self._last: tuple[float, float] | None = None

    @property
    def cost_s(self) -> float:
        return self._burn_s + self._overhead_s

    async def start(self) -> None:
        await self._host.start()

    async def stop(self) -> None:
        await self._host.stop()

    async def run(self, job: HeldJob, payload: str) -> Attempt:
        burn_s = self._burn_s * job.size
        attempt = await self._host.run(job, repr(burn_s))
        last, self._last = self._last, None
        if not attempt.succeeded:
            return attempt
        now, used_s = self._last = time.monotonic(), float(attempt.text) + time.process_time()
        # What an idle worker spends on heartbeats is no part of a request's cost.
        if last is not None and now - last[0] < _MAX_GAP_S and used_s > last[1]:
            self._samples = min(self._samples + 1, _MEMORY_REQUESTS)
            self._overhead_s += (used_s - last[1] - burn_s - self._overhead_s) / self._samples
        return Attempt(True, "null")

"""A local copy of Redis's clock. All services use it, so that different hosts' timestamps are comparable."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable

from aimd_shared.errors import AimdError

_SAMPLES = 5
_RESYNC_S = 0.5
"""Short, so that few timestamps are wrong after Redis's clock is stepped."""
_MAX_DRIFT = 50e-6


class SharedClock:
    """The monotonic clock plus an offset, known to within half the quickest round trip."""

    def __init__(self, read_remote: Callable[[], Awaitable[float]]) -> None:
        self._read_remote = read_remote
        self.offset = 0.0
        self._uncertainty = float("inf")
        self._synced_at = 0.0

    def now(self) -> float:
        return time.monotonic() + self.offset

    async def sync(self, samples: int = _SAMPLES) -> None:
        for _ in range(samples):
            before = time.monotonic()
            remote = await self._read_remote()
            after = time.monotonic()
            offset, uncertainty = remote - (before + after) / 2, (after - before) / 2
            ours = self._uncertainty + _MAX_DRIFT * (after - self._synced_at)
            # Keep the more precise offset, unless the two disagree by more than their errors: then Redis's
            # clock was stepped, and the new one is right.
            if uncertainty < ours or abs(offset - self.offset) > uncertainty + ours:
                self.offset, self._uncertainty, self._synced_at = offset, uncertainty, after

    async def keep_synced(self) -> None:
        while True:
            await asyncio.sleep(_RESYNC_S)
            with contextlib.suppress(AimdError):
                await self.sync(1)

"""Sleeping, waking and timing out, on an event loop whose own timers are coarse and costly."""

import asyncio
import contextlib
import ctypes
import os
import sys
import time
from collections.abc import Callable, Hashable, Iterator
from typing import Generic, NamedTuple, TypeVar

Key = TypeVar("Key", bound=Hashable)
_LONGEST_SLEEP_S = 86_400.0
_COARSE_S = 0.001
"""uvloop rounds to whole milliseconds, and would spin on a wait that rounds to none."""


class BatchPause(NamedTuple):
    """The pause between batches. It grows with their size, so a high rate makes fewer, larger batches."""

    least_s: float
    per_request_s: float
    most_s: float

    def after(self, requests: float) -> float:
        return min(self.least_s + requests * self.per_request_s, self.most_s)


class _KernelTimer:
    """Linux's timerfd, which `os` offers only from Python 3.13."""

    def __init__(self, on_expiry: Callable[[], None]) -> None:
        self._libc, self._on_expiry = ctypes.CDLL(None, use_errno=True), on_expiry
        self._setting = (ctypes.c_long * 4)()
        self._descriptor = self._libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._descriptor < 0:
            raise OSError(ctypes.get_errno(), "no timerfd")
        asyncio.get_running_loop().add_reader(self._descriptor, self._read)

    def set(self, seconds: float) -> None:
        """Expire after `seconds`. This replaces the last setting, even one that has expired unread."""
        self._setting[2], self._setting[3] = divmod(int(seconds * 1e9) + 1, 10**9)
        self._libc.timerfd_settime(self._descriptor, 0, self._setting, None)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._descriptor)
        os.close(self._descriptor)

    def _read(self) -> None:
        try:
            os.read(self._descriptor, 8)
        except BlockingIOError:
            return
        self._on_expiry()


class Alarm:
    """A sleep that `ring` cuts short. If nothing is asleep when it rings, the next sleep returns at once."""

    def __init__(self) -> None:
        self._sleeper: asyncio.Future[None] | None = None
        self._rung = False
        self._kernel_timer: _KernelTimer | None = None

    @contextlib.contextmanager
    def punctual(self) -> Iterator[None]:
        """In this block, on Linux, sleeps are not rounded to milliseconds. It uses a file descriptor."""
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                self._kernel_timer = _KernelTimer(self._wake)
        try:
            yield
        finally:
            timer, self._kernel_timer = self._kernel_timer, None
            if timer is not None:
                timer.close()

    def ring(self) -> None:
        self._rung = True
        self._wake()

    async def sleep(self, seconds: float) -> None:
        if not self._rung and seconds > 0:
            loop, seconds = asyncio.get_running_loop(), min(seconds, _LONGEST_SLEEP_S)
            self._sleeper = loop.create_future()
            if self._kernel_timer is not None:
                self._kernel_timer.set(seconds)
                await self._sleeper
            else:
                timer = loop.call_later(max(seconds, _COARSE_S), self._wake)
                try:
                    await self._sleeper
                finally:
                    timer.cancel()
        self._rung = False

    def _wake(self) -> None:
        if self._sleeper is not None and not self._sleeper.done():
            self._sleeper.set_result(None)


class Timeouts(Generic[Key]):
    """Many time-outs of one length. They expire in the order of their start, so one timer serves all."""

    def __init__(self, limit_s: float, on_expiry: Callable[[Key], object]) -> None:
        self._limit_s, self._on_expiry = limit_s, on_expiry
        self._due: dict[Key, float] = {}
        self._timer: asyncio.TimerHandle | None = None

    def start(self, key: Key) -> None:
        self._due[key] = time.monotonic() + self._limit_s
        if self._timer is None:
            self._wait(self._limit_s)

    def stop(self, key: Key) -> bool:
        """Cancel this key's time-out. Returns False if it had already expired."""
        return self._due.pop(key, None) is not None

    def close(self) -> None:
        self._due.clear()
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _wait(self, seconds: float) -> None:
        seconds = min(max(seconds, _COARSE_S), _LONGEST_SLEEP_S)
        self._timer = asyncio.get_running_loop().call_later(seconds, self._expire)

    def _expire(self) -> None:
        self._timer = None
        while self._due:
            key, due = next(iter(self._due.items()))
            if (left_s := due - time.monotonic()) > 0:
                self._wait(left_s)
                return
            del self._due[key]
            self._on_expiry(key)

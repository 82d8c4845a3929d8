"""Copies what handlers print to the worker's output. If that is closed, a print still fails no job."""

import contextlib
import os
import threading

_DRAIN_S = 1.0


class OutputRelay:
    """Give a child `stdout` and `stderr`. Threads do the copying, since a slow reader would block."""

    def __init__(self) -> None:
        self._copiers: list[threading.Thread] = []
        self.stdout = self._pipe_to(1)
        # One pipe keeps the two in order.
        self.stderr = self.stdout if os.path.sameopenfile(1, 2) else self._pipe_to(2)

    def close(self) -> None:
        """Copy what is left of the output of children that have ended."""
        for descriptor in {self.stdout, self.stderr}:
            os.close(descriptor)
        for copier in self._copiers:
            copier.join(_DRAIN_S)

    def _pipe_to(self, target: int) -> int:
        source, inlet = os.pipe()
        self._copiers.append(threading.Thread(target=_copy, args=(source, target), daemon=True))
        self._copiers[-1].start()
        return inlet


def _copy(source: int, target: int) -> None:
    while chunk := os.read(source, 1 << 16):
        with contextlib.suppress(OSError):
            while chunk:
                chunk = chunk[os.write(target, chunk) :]
    os.close(source)

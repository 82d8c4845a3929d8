"""A child process that ends when this one does. Its last lines of output are kept, to explain a failure."""

import contextlib
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from aimd_shared.errors import AimdError
from aimd_shared.runtime import environment, janitor
from aimd_shared.runtime.events import PIPE_VARIABLE
from aimd_shared.runtime.processes import die_with_parent
from aimd_shared.runtime.serving import HURRY_SIGNAL

ERROR_PREFIX = "aimd: error: "
_HURRIED_S = 5.0
"""After a second Ctrl-C, a worker gets so long to store its last results and hand its jobs back."""
Item = TypeVar("Item")


class Child:
    """Runs in its own session, so that Ctrl-C reaches only the parent, which stops its children in order."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        env: Mapping[str, str] | None = None,
        *,
        wanted: tuple[str, ...] = (),
        echo: Callable[[str], None] | None = None,
    ) -> None:
        """Lines of output that contain one of `wanted` are kept for `next_line`."""
        self.name = name
        self.lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.events: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._tail: deque[str] = deque(maxlen=5)
        ours, theirs = os.pipe()
        self.process = subprocess.Popen(
            command,
            env=environment.for_service() | dict(env or {}) | {PIPE_VARIABLE: str(theirs)},
            pass_fds=[theirs],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            encoding=sys.__stdout__.encoding if sys.__stdout__ else None,
            errors="replace",
            start_new_session=True,
            preexec_fn=die_with_parent,
        )
        os.close(theirs)
        janitor.own(self.process.pid)
        self._readers = [
            threading.Thread(target=self._read, args=(wanted, echo), daemon=True),
            threading.Thread(target=self._read_events, args=(ours,), daemon=True),
        ]
        for reader in self._readers:
            reader.start()

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def check(self) -> None:
        """If the child has ended, raise the error that it gave."""
        if not self.running:
            raise self.failure()

    def failure(self) -> AimdError:
        self._readers[0].join(1)
        last = self._tail[-1] if self._tail else f"status {self.process.returncode}"
        if last.startswith(ERROR_PREFIX):
            return AimdError(last.removeprefix(ERROR_PREFIX))
        if self.process.returncode < 0:
            last = f"signal {-self.process.returncode}"
        return AimdError(f"{self.name} stopped: {last}")

    def next_line(self, timeout_s: float) -> str | None:
        return _next(self.lines, timeout_s)

    def next_event(self, timeout_s: float) -> dict[str, Any] | None:
        return _next(self.events, timeout_s)

    def release(self) -> None:
        """Let a child that waits on its standard input go on."""
        if self.process.stdin is not None:
            self.process.stdin.close()

    def terminate(self) -> None:
        self.process.send_signal(signal.SIGTERM)

    def finish(self, deadline: float) -> None:
        """Wait for it to end, and kill it at the deadline."""
        try:
            self.process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self.release()
        for reader in self._readers:
            reader.join(1)

    def _read(self, wanted: tuple[str, ...], echo: Callable[[str], None] | None) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as output:
            for line in map(str.rstrip, output):
                self._tail.append(line)
                if any(text in line for text in wanted):
                    self.lines.put(line)
                elif echo is not None:
                    # Keep reading even if the echo fails, or the pipe would fill and block the child.
                    with contextlib.suppress(OSError, ValueError):
                        echo(line)

    def _read_events(self, pipe: int) -> None:
        with open(pipe, "rb") as lines, contextlib.suppress(ValueError):
            for line in lines:
                self.events.put(json.loads(line))
        # The child has ended, and its process id may be given to another process.
        janitor.disown(self.process.pid)


def _next(items: queue.SimpleQueue[Item], timeout_s: float) -> Item | None:
    with contextlib.suppress(queue.Empty):
        return items.get(timeout=max(timeout_s, 0))
    return None


def aimd_command(command: str, flags: Iterable[tuple[str, object]]) -> list[str]:
    """The command line of one of our services. A flag whose value is None is left out."""
    words = [name if value is True else f"{name}={value}" for name, value in flags if value is not None]
    return [sys.executable, "-P", "-m", "aimd_lab", command, *words]


def stop_all(
    children: Iterable[Child], grace_s: float = 10.0, hurried: Callable[[], bool] = lambda: False
) -> None:
    """Send SIGTERM, and kill what is left after `grace_s`. Once `hurried()`, services skip their drain."""
    children = list(children)
    for child in children:
        child.terminate()
    deadline = time.monotonic() + grace_s
    while time.monotonic() < deadline and any(child.running for child in children):
        if hurried():
            for child in children:
                child.process.send_signal(HURRY_SIGNAL)
            deadline = min(deadline, time.monotonic() + _HURRIED_S)
            break
        time.sleep(0.01)
    for child in children:
        child.finish(deadline)

"""Turns Ctrl-C into a request to wind up, so that processes are stopped and records are kept."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def catch_interruption() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether SIGINT, SIGTERM or SIGHUP has come."""
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        numbers = ()  # type: ignore[assignment]
    # Under nohup a hang-up is ignored, and must stay so.
    caught = [n for n in numbers if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, lambda n, _: received.append(n)) for number in caught}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

"""Turns Ctrl-C into a request to finish, so that processes are stopped and records are kept."""

import contextlib
import signal
import threading
from collections.abc import Iterator


class Interruption:
    """Call it to learn whether SIGINT, SIGTERM or SIGHUP has come."""

    def __init__(self) -> None:
        self._received = False
        self.repeated = False
        """Whether Ctrl-C has come after an earlier signal."""

    def __call__(self) -> bool:
        return self._received

    def on_signal(self, number: int, _frame: object) -> None:
        self.repeated |= self._received and number == signal.SIGINT
        self._received = True


@contextlib.contextmanager
def catch_interruption() -> Iterator[Interruption]:
    interruption = Interruption()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        numbers = ()  # type: ignore[assignment]
    # Under nohup a hang-up is ignored, and must stay so.
    caught = [n for n in numbers if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, interruption.on_signal) for number in caught}
    try:
        yield interruption
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

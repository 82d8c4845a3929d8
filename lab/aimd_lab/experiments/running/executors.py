"""Where simulated runs go when they leave this process: its own pool, or a Dask cluster."""

import contextlib
import signal
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from multiprocessing import resource_tracker
from typing import Any

from aimd_shared.errors import AimdError, SettingError
from aimd_shared.runtime.processes import die_with_parent

_CONNECT_S = 10


class LocalPool(Executor):
    """A pool of fresh processes. They do not import the main script, so it needs no `__main__` guard."""

    def __init__(self, processes: int) -> None:
        from loky import ProcessPoolExecutor

        # Starting the tracker unblocks Ctrl-C, which would undo the mask in `submit`. So start it now.
        resource_tracker.ensure_running()
        self.processes = processes
        self._pool = ProcessPoolExecutor(processes, initializer=die_with_parent)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        # New processes inherit this mask. Ctrl-C then reaches only this process, which ends the others.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            future: Future[Any] = self._pool.submit(function, *arguments, **named)
            return future
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(kill_workers=cancel_futures)


@contextlib.contextmanager
def dask_executor(address: str, say: Callable[[str], None]) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise SettingError(
            "--scheduler needs Dask: install the extra `dask`, or `pip install distributed`"
        ) from None
    try:
        client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise AimdError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client, warnings.catch_warnings():
        # Dask warns when a run carries a large trace, which is intended.
        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            say(f"The scheduler at {address} has no workers. Waiting for one.")
        yield client.get_executor(pure=False)

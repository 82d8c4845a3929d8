"""A small helper process that kills our children and removes our temporary folders, even after a SIGKILL.

We tell it what we own over a pipe. When we exit, the pipe closes, and it cleans up whatever is left.
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from aimd_shared.runtime.processes import kill_families

_pipe: int | None = None
_lock = threading.Lock()


def own(thing: int | str) -> None:
    """Have a folder removed, or a session leader's pid killed with its descendants, when we exit."""
    _tell(thing, owned=True)


def disown(thing: int | str) -> None:
    _tell(thing, owned=False)


@contextlib.contextmanager
def temporary_folder() -> Iterator[Path]:
    with contextlib.ExitStack() as afterwards, tempfile.TemporaryDirectory(prefix="aimd-") as folder:
        own(folder)
        afterwards.callback(disown, folder)
        yield Path(folder)


def _tell(thing: int | str, *, owned: bool) -> None:
    global _pipe
    with _lock:
        if _pipe is None:
            theirs, ours = os.pipe()
            with open(theirs, "rb") as orders:
                subprocess.run(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=orders,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
            _pipe = ours
        with contextlib.suppress(BrokenPipeError):
            os.write(_pipe, json.dumps([thing, owned]).encode() + b"\n")


def _forget_in_fork() -> None:
    global _pipe, _lock
    if _pipe is not None:
        os.close(_pipe)
    _pipe, _lock = None, threading.Lock()


def _serve() -> None:
    things = set()
    for thing, owned in map(json.loads, sys.stdin.buffer):
        if owned:
            things.add(thing)
        else:
            things.discard(thing)
    if leaders := [thing for thing in things if isinstance(thing, int)]:
        kill_families(leaders)
        # A process that is dying may still write to its folder.
        time.sleep(0.1)
    for folder in things.difference(leaders):
        shutil.rmtree(folder, ignore_errors=True)


os.register_at_fork(after_in_child=_forget_in_fork)
# The fork detaches the janitor from its owner, so that another janitor that kills the owner's descendants
# spares it.
if __name__ == "__main__" and not os.fork():
    _serve()

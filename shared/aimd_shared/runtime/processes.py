"""Ends processes together with their descendants."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Collection, Iterator

_PR_SET_PDEATHSIG = 1
_MOST_SWEEPS = 10

if sys.platform == "linux":
    import ctypes

    _libc = ctypes.CDLL(None)


def die_with_parent() -> None:
    """On Linux, have this process killed when its parent ends, even if the janitor was killed too."""
    if sys.platform == "linux":
        _libc.prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def crash() -> None:
    """End now, with no clean-up, as a lost machine would."""
    os.kill(os.getpid(), signal.SIGKILL)
    # A container's first process cannot kill itself.
    os._exit(128 + signal.SIGKILL)


def kill_families(leaders: Collection[int]) -> None:
    """Kill these session leaders, the members of their sessions, and the descendants of any of them."""
    family: set[int] = set()
    with contextlib.suppress(OSError):
        for _ in range(_MOST_SWEEPS):
            if not (found := _relatives(leaders) - family - {os.getpid()}):
                break
            family |= found
            # Stop them first, so that none can start a new child, or exit and leave a child that we cannot
            # trace.
            _signal_all(found, signal.SIGSTOP)
    _signal_all(family, signal.SIGKILL)
    _signal_all([-leader for leader in leaders], signal.SIGKILL)


def _signal_all(pids: Collection[int], number: int) -> None:
    for pid in pids:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.kill(pid, number)


def _relatives(leaders: Collection[int]) -> set[int]:
    children: dict[int, list[int]] = {}
    unvisited = []
    for pid, parent in _parents():
        children.setdefault(parent, []).append(pid)
        with contextlib.suppress(OSError):
            if pid in leaders or os.getsid(pid) in leaders:
                unvisited.append(pid)
    found = set()
    while unvisited:
        found.add(pid := unvisited.pop())
        unvisited += children.pop(pid, [])
    return found


def _parents() -> Iterator[tuple[int, int]]:
    """Each process and its parent. A slim image has no `ps`, and macOS no /proc."""
    return _parents_from_proc() if sys.platform == "linux" else _parents_from_ps()


def _parents_from_proc() -> Iterator[tuple[int, int]]:
    for name in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb", 0) as stat:
            yield int(name), int(stat.read().rpartition(b")")[2].split()[1])


def _parents_from_ps() -> Iterator[tuple[int, int]]:
    command = ["/bin/ps", "-A", "-o", "pid=", "-o", "ppid="]
    for line in subprocess.run(command, capture_output=True, start_new_session=True).stdout.splitlines():
        pid, parent = map(int, line.split())
        # Skip macOS's process 0: getsid and kill take 0 to mean the caller.
        if pid:
            yield pid, parent

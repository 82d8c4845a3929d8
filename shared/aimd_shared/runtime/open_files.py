"""The limit on open files. Each connection and each child's pipe takes one, and macOS starts at 256."""

import contextlib
import os
import resource

_WANTED = (65_536, 10_240)
"""The limits to try, in order. macOS may refuse more than 10,240, whatever its hard limit says."""
_SPARE = 4


def raise_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _WANTED:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with contextlib.suppress(ValueError, OSError):
            if soft != resource.RLIM_INFINITY and soft < allowed:
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
            return


def shortage() -> str:
    return f"too many open files: the limit is {_limit():,}; raise it with `ulimit -n`"


def are_used_up() -> bool:
    # The system always gives out the lowest free descriptor, so the highest are open only if all others were.
    return any(_is_open(_limit() - place) for place in range(1, _SPARE + 1))


def _limit() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def _is_open(descriptor: int) -> bool:
    with contextlib.suppress(OSError, OverflowError):
        os.fstat(descriptor)
        return True
    return False

"""How the functions of this package are compiled, and where the result is kept."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing here allocates, and counting references to arrays would take longer than the simulation itself.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_NO_PYTHON_CALLS: dict[str, Any] = {"no_cpython_wrapper": True}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def inlined(function: Function) -> Function:
    """For a function that only compiled code calls."""
    return cast(Function, numba.njit(function, forceinline=True, **_OPTIONS | _NO_PYTHON_CALLS))


def entry_point(function: Function) -> Function:
    """For a function that Python calls. It is compiled at its first call, and the result is cached on disk.

    Numba keeps it beside this package, or in the user's cache folder if the package is read-only.
    """
    # Numba notices a change only in the function's own file. The name makes it notice one in any.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:
        # Neither folder can be written, so each process compiles for itself.
        return cast(Function, numba.njit(function, **_OPTIONS))


def without_type_checks(function: Function, *example: object) -> Function:
    """An entry point for arguments of exactly these types. Checking them costs more than a short step."""
    with event.install_listener("numba:compile", _SaysWhy()):
        return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, example))))


class _SaysWhy(event.Listener):
    """Tells a person at a terminal what the pause is for. Numba calls it only if the cache has nothing."""

    has_said = False

    def on_start(self, _: object) -> None:
        if not _SaysWhy.has_said and sys.stderr.isatty():
            print("Compiling the simulator. Only the first long run waits for this.", file=sys.stderr)
        _SaysWhy.has_said = True

    def on_end(self, _: object) -> None:
        pass

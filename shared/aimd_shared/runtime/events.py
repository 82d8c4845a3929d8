"""Events from a service to the command that started it, as lines of JSON on a dedicated pipe."""

import contextlib
import os

import msgspec

PIPE_VARIABLE = "AIMD_EVENTS_FD"


def tell_parent(**event: object) -> None:
    """Send one event. It does nothing if the service was not started by an `aimd` command."""
    if pipe := os.environ.get(PIPE_VARIABLE):
        with contextlib.suppress(OSError), open(int(pipe), "wb", closefd=False) as file:
            file.write(msgspec.json.encode(event) + b"\n")

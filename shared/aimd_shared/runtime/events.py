"""How a service tells the command that started it what happens: lines of JSON on a pipe of their own."""

import contextlib
import os

import msgspec

PIPE_VARIABLE = "AIMD_EVENTS_FD"


def tell_parent(**event: object) -> None:
    """It does nothing in a service that was started some other way."""
    if pipe := os.environ.get(PIPE_VARIABLE):
        with contextlib.suppress(OSError), open(int(pipe), "wb", closefd=False) as file:
            file.write(msgspec.json.encode(event) + b"\n")

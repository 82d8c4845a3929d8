"""The `aimd` command inside this process: an interpreter for each of many calls would take too long."""

import contextlib
import io
import os
import runpy
import sys
from unittest import mock


def output_of(*arguments):
    with (
        mock.patch.object(sys, "argv", ["aimd", *map(str, arguments)]),
        mock.patch.dict(os.environ, COLUMNS="110"),
        contextlib.redirect_stdout(io.StringIO()) as output,
    ):
        try:
            runpy.run_module("aimd_lab", run_name="__main__")
        except SystemExit as end:
            assert not end.code, f"aimd {' '.join(map(str, arguments))} ended with {end.code}"
    return output.getvalue()

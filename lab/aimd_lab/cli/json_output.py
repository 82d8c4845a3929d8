"""`--json`, for every command that gives a result.

With the flag, standard output holds the result alone. All else that is printed goes to standard error, even
what a user's own policy or a child process prints. So no other code needs to know of the flag.
"""

import contextlib
import functools
import inspect
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Annotated, Any, TextIO

import typer

from aimd_lab.runs.json_data import json_data
from aimd_shared.runtime.output import forgiving_output

Command = Callable[..., None]
_HELP = "Print the result as JSON, and all else on standard error."
_result_stream: ContextVar[TextIO | None] = ContextVar("result_stream", default=None)


def with_json(*, variable: str | None = None) -> Callable[[Command], Command]:
    """Gives a command the flag. The command must then call `give_result`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(*, as_json: bool = False, **given: Any) -> None:
            with _reserving_standard_output() if as_json else contextlib.nullcontext():
                command(**given)

        option = Annotated[bool, typer.Option("--json", help=_HELP, envvar=variable)]
        added = inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=option)
        parameters = [*inspect.signature(command).parameters.values(), added]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return run

    return decorate


def wants_json() -> bool:
    return _result_stream.get() is not None


def give_result(result: object, text: str | None = None, *, one_line: bool = False) -> None:
    """Print `result` under `--json`, and otherwise any `text`.

    The result may hold dataclasses, arrays and paths. A figure that is not finite becomes null.
    """
    if stream := _result_stream.get():
        stream.write(json.dumps(json_data(result), indent=None if one_line else 2, allow_nan=False) + "\n")
        stream.flush()
    elif text is not None:
        typer.echo(text)


@contextlib.contextmanager
def _reserving_standard_output() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(_moved_descriptor()) if _is_descriptor_1(sys.stdout) else sys.stdout
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        stack.callback(_result_stream.reset, _result_stream.set(stream))
        yield


def _is_descriptor_1(stream: TextIO) -> bool:
    try:
        return stream.fileno() == 1
    except (OSError, ValueError):
        return False


@contextlib.contextmanager
def _moved_descriptor() -> Iterator[TextIO]:
    """Child processes inherit descriptor 1, so that is pointed at standard error. Gives the real output."""
    sys.stdout.flush()
    real = os.dup(1)
    os.dup2(2, 1)
    try:
        yield forgiving_output(real)
    finally:
        os.dup2(real, 1)
        os.close(real)

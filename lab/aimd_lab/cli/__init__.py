"""The `aimd` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import errno
import sys
from typing import Annotated

import typer

from aimd_lab.cli import (
    comparing,
    jobs,
    live,
    offline,
    plots,
    profiling,
    scale,
    services,
    sweeping,
    traces,
    tuning,
)
from aimd_lab.cli.help import GroupedCommands, GroupedOptions
from aimd_shared.errors import AimdError
from aimd_shared.runtime import open_files
from aimd_shared.runtime.output import protect_output
from aimd_shared.runtime.plugins import describe_error, users_frame

app = typer.Typer(
    cls=GroupedCommands,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for module in (live, offline, plots, sweeping, tuning, comparing, profiling, traces, services, scale, jobs):
    app.add_typer(module.app)
    for command in module.app.registered_commands:
        # Otherwise the list of commands cuts each description short.
        command.short_help = (command.callback.__doc__ or "").partition("\n")[0]
        command.cls = GroupedOptions


@app.callback()
def overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """A testbed for admission control and autoscaling. Start with `aimd demo`.

    A scenario is a TOML file that describes traffic, workers and policies. A cluster is a running dispatcher
    with its workers. `aimd COMMAND --help` says more of each command.
    """
    if version:
        from importlib.metadata import version as version_of

        typer.echo(f"aimd {version_of('aimd-testbed')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def main() -> None:
    protect_output()
    open_files.raise_limit()
    try:
        sys.exit(app(prog_name="aimd", standalone_mode=False))
    except typer.TyperException as error:
        _fail(error.format_message(), 2)
    except AimdError as error:
        _fail(str(error), 1)
    except OSError as error:
        if error.errno == errno.EMFILE:
            _fail(open_files.shortage(), 1)
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except (typer.Abort, KeyboardInterrupt):
        sys.exit(130)
    except Exception as error:
        # A fault of our own keeps its traceback. One in the user's code needs only their line.
        if not users_frame(error):
            raise
        _fail(f"your code raised {describe_error(error)}", 1)


def _fail(message: str, status: int) -> None:
    print("aimd: error:", " ".join(message.splitlines()), file=sys.stderr)
    sys.exit(status)

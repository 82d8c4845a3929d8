"""`aimd jobs`: look at a running cluster's jobs, and retry or cancel them."""

import json
from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from aimd_lab.cli.json_output import give_result, with_json
from aimd_lab.cli.options import Token, Url
from aimd_shared.errors import AimdError, SettingError, require_between, suggest
from aimd_shared.runtime.settings import URL

if TYPE_CHECKING:
    from aimd_shared.client import Client, Job

_STATES = ("queued", "admitted", "running", "done", "failed")
_TIMES = ("arrived", "admitted", "started", "finished", "deadline")
_PAGE, _ERROR_WIDTH = 1000, 100

app = typer.Typer()
commands = typer.Typer(rich_markup_mode=None)
app.add_typer(commands, name="jobs", help="List, show, retry and cancel a running cluster's jobs.")

Ids = Annotated[list[str], typer.Argument(metavar="ID...", help="The jobs' ids.")]


@commands.callback(invoke_without_command=True)
def overview(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


@commands.command("list")
@with_json()
def list_jobs(
    *,
    state: Annotated[str | None, typer.Option(help=f"One of {', '.join(_STATES)}. Default: all.")] = None,
    limit: Annotated[int, typer.Option(help="The most jobs to print.")] = 100,
    after: Annotated[str | None, typer.Option(help="Go on from where an earlier list ended.")] = None,
    url: Url = URL,
    token: Token = None,
) -> None:
    """List jobs, oldest first, with the errors of those that failed."""
    if state is not None and state not in _STATES:
        raise SettingError(f"--state cannot be {state!r}; {suggest(state, _STATES)}")
    require_between("--limit", limit, 1, 10**7)
    jobs: list[Job] = []
    with _connect(url, token) as client:
        while len(jobs) < limit:
            page = client.list_jobs(state, limit=min(limit - len(jobs), _PAGE), after=after)
            jobs += page.jobs
            if (after := page.next) is None:
                break
    text = _table(jobs) if jobs else f"No {state or 'stored'} jobs."
    if after is not None:
        text += f"\nThere are more: add --after {after}"
    give_result({"jobs": jobs, "next": after}, text, one_line=True)


@commands.command()
@with_json()
def show(
    job_id: Annotated[str, typer.Argument(metavar="ID", help="The job's id.")],
    *,
    url: Url = URL,
    token: Token = None,
) -> None:
    """Show one job, with its whole result or error."""
    with _connect(url, token) as client:
        job = client.get(job_id)
    give_result(job, _whole_job(job), one_line=True)


def _whole_job(job: "Job") -> str:
    fields = asdict(job)
    fields["result"] = json.dumps(job.result, ensure_ascii=False) if job.state == "done" else None
    fields |= {name: _moment(fields[name], "milliseconds") for name in _TIMES if fields[name]}
    return "\n".join(
        f"{name:10}" + f"\n{'':10}".join(map(_as_text, str(value).split("\n")))
        for name, value in fields.items()
        if value is not None
    )


@commands.command()
@with_json()
def retry(ids: Ids, *, url: Url = URL, token: Token = None) -> None:
    """Queue failed jobs again."""
    with _connect(url, token) as client:
        _change_each(ids, client.retry, "queued again")


@commands.command()
@with_json()
def cancel(ids: Ids, *, url: Url = URL, token: Token = None) -> None:
    """Cancel jobs that have not ended."""
    with _connect(url, token) as client:
        _change_each(ids, client.cancel, "cancelled")


def _connect(url: str, token: str | None) -> "Client":
    from aimd_shared.client import Client

    return Client(url, token=token, retry_for=2)


def _change_each(ids: list[str], change: Callable[[str], "Job"], done: str) -> None:
    """One job that has ended or gone meanwhile does not keep the rest from their turn."""
    from aimd_shared.client import Refused

    refusals = []
    for job_id in ids:
        try:
            job = change(job_id)
        except Refused as refusal:
            if refusal.status not in (404, 409):
                raise
            refusals.append(f"{_as_text(job_id)}: {refusal}")
        else:
            give_result(job, f"{_as_text(job.id)}: {done}", one_line=True)
    if refusals:
        others = f"; {len(refusals) - 1} more were refused too" if refusals[1:] else ""
        raise AimdError(refusals[0] + others)


def _table(jobs: list["Job"]) -> str:
    rows = [("id", "state", "attempts", "worker", "arrived", "error")]
    for job in jobs:
        error = _as_text(job.error or "")
        if len(error) > _ERROR_WIDTH:
            error = error[: _ERROR_WIDTH - 3] + "..."
        worker, arrived = _as_text(job.worker or "-"), _moment(job.arrived, "seconds")
        rows.append((_as_text(job.id), job.state, str(job.attempts), worker, arrived, error))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _moment(seconds: float, precision: str) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(" ", precision)


def _as_text(text: str) -> str:
    """Spells out what a terminal would obey: escapes, line breaks and changes of direction."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)

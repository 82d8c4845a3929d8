"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aimd_shared.runtime.settings import variable_of

if TYPE_CHECKING:
    from aimd_shared.scenario import Scenario


def flag(name: str, help: str, **more: Any) -> Any:
    """An option that also reads its `AIMD_*` environment variable."""
    return typer.Option(name, help=help, envvar=variable_of(name), **more)


ScenarioFile = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario's TOML file.")]
Out = Annotated[Path | None, flag("--out", "Folder for the results. Default: a new one under runs/.")]
Duration = Annotated[float | None, flag("--duration", "Seconds of arrivals, in place of the scenario's.")]
Seed = Annotated[int | None, flag("--seed", "The seed, in place of the scenario's.")]
OwnRedis = Annotated[str | None, flag("--redis", "Use this Redis, in place of starting one.")]
Url = Annotated[str, flag("--url", "The dispatcher's address.")]
Token = Annotated[str | None, flag("--token", "The bearer token of the job API.")]


def read_scenario(file: str, duration: float | None, seed: int | None) -> "Scenario":
    from aimd_shared.scenario import load_scenario

    changes = {key: value for key, value in (("duration", duration), ("seed", seed)) if value is not None}
    return load_scenario(file).with_changes(**changes)

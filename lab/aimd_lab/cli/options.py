"""Arguments and flags that several commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aimd_shared.errors import SettingError, require_between
from aimd_shared.runtime.settings import variable_of

if TYPE_CHECKING:
    from aimd_shared.scenario import Scenario

_LONGEST_RANGE = 10_000


def flag(name: str, help: str, **more: Any) -> Any:
    """An option that also reads its `AIMD_*` environment variable."""
    return typer.Option(name, help=help, envvar=variable_of(name), **more)


ScenarioFile = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario's TOML file.")]
Out = Annotated[Path | None, flag("--out", "Folder for the results. Default: a new one under runs/.")]
Duration = Annotated[float | None, flag("--duration", "Seconds of arrivals, in place of the scenario's.")]
Seed = Annotated[int | None, flag("--seed", "The seed, in place of the scenario's.")]
OwnRedis = Annotated[str | None, flag("--redis", "Use this Redis, in place of starting one.")]
Jobs = Annotated[int | None, flag("--jobs", "How many runs to simulate at once. Default: one a core.")]
Scheduler = Annotated[
    str | None, flag("--scheduler", "Simulate on the Dask cluster at this address, such as tcp://HOST:8786.")
]
Project = Annotated[
    str | None, flag("--project", "The Compose project. Default: the one that publishes --url's port.")
]
Namespace = Annotated[
    str | None, flag("--namespace", "The Kubernetes namespace of the testbed, in place of --url and --token.")
]
KubeContext = Annotated[str | None, flag("--context", "The kubeconfig's context. Default: the current one.")]
Price = Annotated[float | None, typer.Option("--price", help="Of a replica-hour, to report the cost.")]
Url = Annotated[str, flag("--url", "The dispatcher's address.")]
Token = Annotated[str | None, flag("--token", "The bearer token of the job API.")]


def read_scenario(file: str, duration: float | None, seed: int | None) -> "Scenario":
    from aimd_shared.scenario import load_scenario

    changes = {key: value for key, value in (("duration", duration), ("seed", seed)) if value is not None}
    return load_scenario(file).with_changes(**changes)


def check_price(price: float | None) -> None:
    from aimd_shared.scenario.scaling import MAX_PRICE

    if price is not None:
        require_between("--price", price, 0, MAX_PRICE)


def parse_numbers(name: str, text: str) -> list[float]:
    numbers: list[float] = []
    for part in text.replace(",", " ").split() or [text]:
        ends = re.fullmatch(r"(\d{1,9})\.\.(\d{1,9})", part)
        if ends and 0 <= int(ends[2]) - int(ends[1]) < _LONGEST_RANGE:
            numbers += map(float, range(int(ends[1]), int(ends[2]) + 1))
        elif re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d\d?)?", part):
            numbers.append(float(part))
        else:
            raise SettingError(f"{name} takes numbers such as 0.5,1,2 or a range such as 1..32, got {part!r}")
    return numbers

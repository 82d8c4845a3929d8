"""A service's settings are one dataclass. Its flags, its variables and `aimd up`'s flags all come from that.

`aimd --help` imports every such class, so their modules import nothing slow.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from math import inf
from typing import Any, NamedTuple

from aimd_shared.errors import require_between

HOST, PORT, PREFIX = "127.0.0.1", 8000, "aimd"
URL = f"http://{HOST}:{PORT}"
MAX_LOCAL_WORKERS = 256
MAX_WAIT_S = 300
ARRIVALS = {
    "constant": "evenly spaced",
    "poisson": "at random",
    "sine": "λ ± 50%, over 20 s",
    "bursts": "3λ for 2 s, then λ/2 for 8 s",
}
"""The kinds of arrivals that a generator makes from a mean rate alone."""


class Flag(NamedTuple):
    help: str | None
    """None hides the flag: only the command that starts the service sets it."""
    between: tuple[float, float] | None = None
    secret: bool = False
    """A secret is passed to a child process in the environment, since any user can read a command line."""
    per_process: bool = False
    """It differs among the processes of a cluster, so `aimd up` does not offer it."""
    steerable: bool = False
    """Whether the control of the same name can change it while the service runs."""


def setting(default: Any, help: str | None, between: tuple[float, float] | None = None, **more: bool) -> Any:
    """A field of a `Settings` class. A default of {} makes a flag that is repeated, with KEY=VALUE."""
    flag = Flag(help, between, **more)
    value: Any = {"default_factory": dict} if default == {} else {"default": default}
    return field(**value, repr=not flag.secret, metadata={"flag": flag})


def variable_of(flag: str) -> str:
    return "AIMD_" + flag.removeprefix("--").replace("-", "_").upper()


def flag_of(name: str) -> str:
    """A flag is its field's name without the unit: `drain_s` is --drain."""
    return "--" + name.removesuffix("_s").removesuffix("_bytes").replace("_options", "_option").replace(
        "_", "-"
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    def __post_init__(self) -> None:
        for each in fields(self):
            value, bounds = getattr(self, each.name), each.metadata["flag"].between
            if bounds and value is not None:
                require_between(flag_of(each.name), value, *bounds)

    def steerable(self) -> dict[str, Any]:
        """The settings that the controls can change, by name."""
        return {
            each.name: getattr(self, each.name) for each in fields(self) if each.metadata["flag"].steerable
        }

    def as_command(self) -> tuple[list[tuple[str, object]], dict[str, str]]:
        """The flags and the variables that give another process these settings."""
        flags: list[tuple[str, object]] = []
        variables = {}
        for each in fields(self):
            flag, value = flag_of(each.name), getattr(self, each.name)
            if isinstance(value, Mapping):
                flags += [(flag, f"{key}={json.dumps(option)}") for key, option in value.items()]
            elif value == each.default:
                continue
            elif each.metadata["flag"].secret:
                variables[variable_of(flag)] = value
            else:
                flags.append((flag, value))
        return flags, variables


@dataclass(frozen=True, kw_only=True)
class StoreSettings(Settings):
    redis: str = setting(
        "redis://127.0.0.1:6379", "The store: redis://, rediss:// or unix://.", secret=True, per_process=True
    )
    prefix: str = setting(PREFIX, "Of the Redis keys. Testbeds with different ones share nothing.")
    wait_for_redis_s: float = setting(
        10.0, "Seconds to wait for Redis at the start.", (0, inf), per_process=True
    )


@dataclass(frozen=True, kw_only=True)
class MonitoringSettings(Settings):
    host: str = setting(HOST, "The address to listen on.", per_process=True)
    metrics_port: int = setting(0, "The port of /metrics and /healthz. 0 takes a free one.", per_process=True)

"""Turns the arguments of the Python API into checked values."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from aimd_shared.errors import SettingError
from aimd_shared.scenario import Scenario, load_scenario, parse_scenario
from aimd_shared.scenario.plain_data import is_numpy_or_pandas, plain_data

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]
Folder = str | os.PathLike[str] | None
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def takes_numpy_and_pandas(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Converts every argument to Python's own types, so that no later code meets a numpy or pandas value."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Returned:
        bound = signature.bind(*arguments, **named)
        for name, value in bound.arguments.items():
            if name == "vary" and hasattr(value, "items"):
                value = {key: _as_list(values) for key, values in value.items()}
            elif name not in ("scenario", "settings"):
                value = _as_list(value)
            bound.arguments[name] = plain_data(value)
        return function(*bound.args, **bound.kwargs)

    return call


def _as_list(value: Any) -> Any:
    """Where a list is expected, a Series is one whatever its labels."""
    is_series = is_numpy_or_pandas(value) and hasattr(value, "keys") and value.ndim == 1
    return value.to_numpy() if is_series else value


def as_scenario(given: ScenarioLike, seed: int | None = None) -> Scenario:
    if seed is not None:
        return as_scenario(given).with_changes(seed=seed)
    if isinstance(given, Scenario):
        return given
    if isinstance(given, Mapping):
        return parse_scenario(dict(given), import_own=True)
    if isinstance(given, str | os.PathLike):
        return load_scenario(Path(given))
    raise SettingError(
        f"the scenario must be a Scenario, a dict or a file's path, got a {type(given).__name__}"
    )

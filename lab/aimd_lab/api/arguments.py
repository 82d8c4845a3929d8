"""Turns the arguments of the Python API into checked values."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aimd_shared.errors import SettingError
from aimd_shared.scenario import Scenario, load_scenario, parse_scenario

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]
Folder = str | os.PathLike[str] | None


def as_scenario(given: ScenarioLike) -> Scenario:
    if isinstance(given, Scenario):
        return given
    if isinstance(given, Mapping):
        return parse_scenario(dict(given), import_own=True)
    if isinstance(given, str | os.PathLike):
        return load_scenario(Path(given))
    raise SettingError(
        f"the scenario must be a Scenario, a dict or a file's path, got a {type(given).__name__}"
    )

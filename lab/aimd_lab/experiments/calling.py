"""What every experiment does before its first run, whether the command line or Python called it."""

import os
import sys
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.report.publish import earlier_folders, prepare_folder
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


def command_runner(
    out: Path | None, name: str, jobs: int | None, scheduler: str | None, redis_url: str | None = None
) -> tuple[TaskRunner, Path]:
    """With no `out`, the folder is a new one under runs/, and takes over from any that was cut short."""
    folder, earlier = prepare_folder(out, name), () if out else earlier_folders(name)
    runner = TaskRunner(
        folder, earlier=earlier, jobs=jobs, scheduler=scheduler, redis_url=redis_url, log=sys.stdout
    )
    return runner, folder


def python_runner(
    out: Folder, jobs: int | None, executor: Executor | None, scheduler: str | None, progress: bool
) -> TaskRunner:
    """With no `out`, it writes nothing."""
    folder = None if out is None else prepare_folder(Path(out), "")
    log = sys.stderr if progress else None
    return TaskRunner(folder, jobs=jobs, executor=executor, scheduler=scheduler, log=log)

"""Sets up where an experiment's runs are made and its results go, for a command or a call from Python."""

import sys
from concurrent.futures import Executor
from pathlib import Path

from aimd_lab.api.arguments import Folder
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.report.publish import earlier_folders, prepare_folder
from aimd_lab.runs.files import OutputFiles
from aimd_shared.scenario import Scenario


def command_runner(
    out: Path | None,
    name: str,
    files: OutputFiles,
    scenario: Scenario,
    *,
    jobs: int | None,
    scheduler: str | None,
    redis_url: str | None,
) -> tuple[TaskRunner, Path]:
    """With no `out`, the folder is a new one under runs/. It resumes any earlier one that was cut short."""
    folder = prepare_folder(out, name, files, scenario)
    earlier = () if out else earlier_folders(name)
    runner = TaskRunner(
        folder, earlier=earlier, jobs=jobs, scheduler=scheduler, redis_url=redis_url, log=sys.stdout
    )
    return runner, folder


def python_runner(
    folder: Path | None, jobs: int | None, executor: Executor | None, scheduler: str | None, progress: bool
) -> TaskRunner:
    log = sys.stderr if progress else None
    return TaskRunner(folder, jobs=jobs, executor=executor, scheduler=scheduler, log=log)


def folder_for(out: Folder, files: OutputFiles, scenario: Scenario) -> Path | None:
    """With no `out`, a call from Python writes nothing."""
    return None if out is None else prepare_folder(Path(out), "", files, scenario)

"""`diff`, for the command line, scripts and notebooks."""

import os
from pathlib import Path

from aimd_lab.analysis.difference import difference
from aimd_lab.api.arguments import Folder
from aimd_lab.api.single_run import RunResult
from aimd_lab.drivers.simulated.other_seeds import with_other_seeds
from aimd_lab.report.diff import DIFF_FILES, DiffResult
from aimd_lab.report.document import write_document
from aimd_lab.report.publish import prepare_folder
from aimd_lab.runs.folder import REPORT, SUMMARY, load_run
from aimd_lab.runs.run import Run
from aimd_shared.errors import SettingError

RunLike = Run | RunResult | str | os.PathLike[str]


def diff(first: RunLike, second: RunLike, *, out: Folder = None) -> DiffResult:
    """`aimd diff`, for two folders or two results of `run`. With `out`, it writes the page there.

    The table has a row for each figure, and `differs` names those that differ by more than chance.
    """
    runs = _as_run(first), _as_run(second)
    result = DiffResult(difference(runs, with_other_seeds(runs)), _names(first, second))
    if out is not None:
        write_document(result.document, prepare_folder(Path(out), "", DIFF_FILES) / REPORT, DIFF_FILES.kind)
    return result


def _as_run(given: RunLike) -> Run:
    if isinstance(given, RunResult):
        return given.records
    if isinstance(given, Run):
        return given
    if isinstance(given, str | os.PathLike):
        return load_run(folder_of(given))
    raise SettingError(f"a run must be its folder, or what `run` returned, got a {type(given).__name__}")


def folder_of(given: str | os.PathLike[str]) -> Path:
    path = Path(given)
    return path.parent if path.name in (SUMMARY, REPORT) and path.is_file() else path


def _names(*runs: RunLike) -> list[str]:
    """A folder's own name, or its whole path if the other has the same name."""
    folders = [folder_of(run) if isinstance(run, str | os.PathLike) else None for run in runs]
    names = [folder.resolve().name if folder else "run" for folder in folders]
    if names[0] != names[1]:
        return names
    return [str(folder) if folder else "run" for folder in folders]

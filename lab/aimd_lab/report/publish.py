"""Where a run's results go: its folder, and the terminal."""

import atexit
import contextlib
import glob
import sys
import tempfile
from datetime import datetime
from itertools import count
from pathlib import Path

from aimd_lab.analysis import Analysis, analyse
from aimd_lab.report.run_page import write_run_page
from aimd_lab.report.terminal import print_analysis
from aimd_lab.runs.files import OutputFiles, claim, claim_for_rebuilding
from aimd_lab.runs.folder import REPORT, RUN_FILES, SUMMARY, save_run, write_summary
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.long_runs import why_not_compiled
from aimd_lab.scenarios.plan import Plan
from aimd_shared.errors import SettingError
from aimd_shared.scenario import Scenario

_SLOW_TO_WRITE = 500_000


def prepare_folder(
    out: Path | None, name: str, files: OutputFiles = RUN_FILES, scenario: Scenario | None = None
) -> Path:
    """Make `out`, or a new folder under runs/. Call it before the work starts.

    It fails if the folder is not writable, or if writing `files` there would destroy a user's file or one
    that the `scenario` reads.
    """
    try:
        if out is None:
            folder = _new_folder(name)
            atexit.register(_remove_if_empty, folder.resolve())
            return folder
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        reason = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise SettingError(f"cannot write results to {out or 'runs'}: {reason}; give another --out") from None
    inputs = files_read_by(scenario)
    claim(out, files, inputs)
    for run_folder in out.glob(files.run_folders) if files.run_folders else ():
        claim(run_folder, RUN_FILES, inputs)
    return out


def files_read_by(scenario: Scenario | None) -> list[str]:
    """Its trace and its manifest."""
    if scenario is None:
        return []
    return [path for path in (scenario.load.path, scenario.scaling and scenario.scaling.manifest) if path]


def earlier_folders(name: str) -> list[Path]:
    """The folders under runs/ that `prepare_folder` has made for this name."""
    stem = glob.escape(Path(name).name)
    return sorted(Path("runs").glob(f"*-{stem}*"))


def print_quicker_way(plan: Plan) -> None:
    """Before the run, while stopping it loses nothing."""
    is_slow = not plan.is_long and plan.schedule.expected_requests >= _SLOW_TO_WRITE
    if is_slow and not why_not_compiled(plan.scenario):
        line = (
            'This run keeps a row for each request. With keep = "intervals" at the top of the scenario, '
            "it is far quicker, and its report lists the worst minutes."
        )
        print(line, file=sys.stderr, flush=True)


def print_cost_of_records(run: Run) -> None:
    """Writing and analysing a million rows takes longer than simulating them, so say what the wait is for."""
    if len(run.requests) >= _SLOW_TO_WRITE:
        line = f"Writing and analysing a row for each of {len(run.requests):,} requests."
        print(line, file=sys.stderr, flush=True)


def publish(run: Run, out: Path | None) -> Path:
    """Write the run's folder and print its results. Returns the folder."""
    folder = prepare_folder(out, run.mode)
    # The records go first: whatever happens to the report, `aimd report` can make it again.
    save_run(run, folder)
    print_analysis(run, write_report(run, folder), folder / REPORT)
    return folder


def write_report(run: Run, folder: str | Path) -> Analysis:
    """Add the results and the page to a folder that holds the run's records."""
    folder = Path(folder)
    for name in (SUMMARY, REPORT):
        claim_for_rebuilding(folder / name, RUN_FILES.kind)
    analysis = analyse(run)
    write_summary(run, analysis, folder)
    write_run_page(run, analysis, folder / REPORT)
    return analysis


def _remove_if_empty(folder: Path) -> None:
    """A command that failed to start leaves nothing under runs/."""
    with contextlib.suppress(OSError):
        folder.rmdir()


def _new_folder(name: str) -> Path:
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{Path(name).name}"
    Path("runs").mkdir(exist_ok=True)
    attempts = count(2)
    folder = Path("runs", stem)
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = Path("runs", f"{stem}-{next(attempts)}")
        else:
            return folder

"""Where a run's results go: its folder, and the terminal."""

import atexit
import contextlib
import glob
import tempfile
from datetime import datetime
from itertools import count
from pathlib import Path

from aimd_lab.analysis import Analysis, analyse
from aimd_lab.report.run_page import write_run_page
from aimd_lab.report.terminal import print_analysis
from aimd_lab.runs.folder import REPORT, save_run, write_summary
from aimd_lab.runs.run import Run
from aimd_shared.errors import SettingError


def prepare_folder(out: Path | None, name: str) -> Path:
    """Make `out`, or a new folder under runs/, and prove it writable. Call it before a long run."""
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
    return out


def earlier_folders(name: str) -> list[Path]:
    """Those that `prepare_folder` has made for this name."""
    stem = glob.escape(Path(name).name)
    return sorted(Path("runs").glob(f"*-{stem}*"))


def publish(run: Run, out: Path | None) -> Path:
    """Write the run's folder and print its results. Returns the folder."""
    folder = prepare_folder(out, run.mode)
    # The records go first: whatever happens to the report, `aimd report` can make it again.
    save_run(run, folder)
    print_analysis(write_report(run, folder), folder / REPORT)
    return folder


def write_report(run: Run, folder: str | Path) -> Analysis:
    """Add the results and the page to a folder that holds the run's records."""
    analysis, folder = analyse(run), Path(folder)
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

"""The one way in which an experiment makes its runs: here, on every core or on a cluster, and only once."""

from pathlib import Path

from aimd_lab.drivers.local.live import run_live
from aimd_lab.drivers.plan import Plan
from aimd_lab.drivers.simulated import run_simulated
from aimd_lab.runs.folder import save_run
from aimd_lab.runs.run import Run


def run_plan(plan: Plan, live_folder: Path | None = None, redis_url: str | None = None) -> Run:
    """Simulated, or with a `live_folder` live. A live run cannot be made again, so its records are kept."""
    if live_folder is None:
        return run_simulated(plan)
    run = run_live(plan, redis_url)
    save_run(run, live_folder)
    return run

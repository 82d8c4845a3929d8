"""The testbed from Python: run a scenario, sweep it, compare policies on it, tune it, or diff two runs.

Each name is imported when it is first used, so importing this module costs nothing.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aimd_lab.analysis import Analysis, analyse
    from aimd_lab.api.comparing import compare
    from aimd_lab.api.single_run import run
    from aimd_lab.api.sweeping import sweep
    from aimd_lab.api.tuning import tune
    from aimd_lab.api.two_runs import diff
    from aimd_lab.experiments.model import solve
    from aimd_lab.report.export.files import save_plot
    from aimd_lab.report.notebook import Result
    from aimd_lab.report.publish import write_report
    from aimd_lab.runs.folder import load_run, save_run
    from aimd_lab.runs.run import Run
    from aimd_shared.scenario import Scenario, load_scenario, parse_scenario

__all__ = [
    "Analysis", "Result", "Run", "Scenario", "analyse", "compare", "diff", "load_run", "load_scenario",
    "paper_example", "parse_scenario", "run", "save_plot", "save_run", "simulate", "solve", "sweep", "tune",
    "write_report",
]  # fmt: skip

_MODULES = {
    "aimd_lab.analysis": ("Analysis", "analyse"),
    "aimd_lab.api.comparing": ("compare",),
    "aimd_lab.experiments.model": ("solve",),
    "aimd_lab.report.export.files": ("save_plot",),
    "aimd_lab.report.notebook": ("Result",),
    "aimd_lab.api.single_run": ("run",),
    "aimd_lab.api.sweeping": ("sweep",),
    "aimd_lab.api.tuning": ("tune",),
    "aimd_lab.api.two_runs": ("diff",),
    "aimd_lab.report.publish": ("write_report",),
    "aimd_lab.runs.run": ("Run",),
    "aimd_lab.runs.folder": ("load_run", "save_run"),
    "aimd_shared.scenario": ("Scenario", "load_scenario", "parse_scenario"),
}


def paper_example() -> "Scenario":
    """The numerical example of the paper: four workers at 100 requests a second."""
    from aimd_shared.scenario import load_scenario

    return load_scenario(Path(__file__).parents[1] / "paper.toml")


def simulate(scenario: "Scenario") -> "Run":
    """Run the scenario in virtual time. The same scenario, seed included, gives the same records."""
    from aimd_lab.drivers.simulated.repeats import run_with_repeats
    from aimd_lab.scenarios.plan import make_plan

    return run_with_repeats(make_plan(scenario)).for_users()


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

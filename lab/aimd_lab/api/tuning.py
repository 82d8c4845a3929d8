"""`tune`, for the command line, scripts and notebooks."""

import os
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from math import inf
from pathlib import Path

from aimd_lab.api.arguments import Folder, ScenarioLike, as_scenario, takes_numpy_and_pandas
from aimd_lab.api.runners import folder_for
from aimd_lab.experiments.running.runner import TaskRunner
from aimd_lab.experiments.tuning import aimd
from aimd_lab.experiments.tuning.knobs import Varied
from aimd_lab.experiments.tuning.scaler import DEFAULT_TRIES, ScalerTuner
from aimd_lab.experiments.tuning.target import LatencyTarget
from aimd_lab.report.many_runs.scaler_tuning import tuning_document, why_none
from aimd_lab.report.many_runs.tuning import TUNING_FILES, Tuned, aimd_result, scaler_result, write_tuning
from aimd_lab.report.publish import earlier_folders, files_read_by, prepare_folder
from aimd_lab.runs.files import claim_file, replacing
from aimd_lab.runs.folder import REPORT
from aimd_lab.scenarios.manifests.editing import EditableManifest
from aimd_shared.errors import AimdError, SettingError, require_whole
from aimd_shared.scenario import MAX_WORKERS, Scenario


class NewFolder(str):
    """For `report`: a new folder under runs/ that has this name, as the command makes by default."""


@takes_numpy_and_pandas
def tune(
    scenario: ScenarioLike | None = None,
    *,
    latency: float,
    metric: str | None = None,
    policies: Sequence[str] = (),
    vary: Varied | None = None,
    tries: int | None = None,
    seeds: int | None = None,
    rate: float | None = None,
    workers: int | None = None,
    capacities: Sequence[float] | None = None,
    arrivals: str | None = None,
    beta: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    interval: float | None = None,
    outside: float | None = None,
    hold_out: float | None = None,
    out: str | os.PathLike[str] | None = None,
    report: Folder = None,
) -> Tuned:
    """`aimd tune`. The result's `scenario` meets the target; if none does, an `AimdError` says why.

    A scenario with `[scaling]` gets its autoscaler's cheapest settings, and one with only `[service]` the
    fewest replicas. Otherwise it chooses α and β, for `rate` and `workers` or `capacities`, or for those of
    a scenario with a steady load.

    If traffic was held out, the result's `met` says whether the target holds there too. `out` is a file for
    the scenario, or for the manifest if it ends in .yaml, .yml or .json. `report` is a folder for the page.
    """
    given = None if scenario is None else as_scenario(scenario)
    file = None if out is None else _claimed(Path(out), scenario, given)
    if given and given.service and not given.scaling:
        given = given.with_changes(scaling={"policy": "fixed", "max": MAX_WORKERS, "price": given.price})
    if given and given.scaling:
        _refuse_any(
            {"rate": rate, "workers": workers, "capacities": capacities, "arrivals": arrivals, "beta": beta},
            "is for choosing α and β, and this scenario has an autoscaler or a service",
        )
        tuner = ScalerTuner(
            given,
            LatencyTarget(latency, metric or "p99", interval, 0.0 if outside is None else outside),
            [policies] if isinstance(policies, str) else list(policies),
            vary,
            DEFAULT_TRIES if tries is None else tries,
            seeds,
            hold_out,
            only_the_manifest=file is not None and is_manifest(file),
        )
        folder, earlier = _report_folder(report, given)
        log = sys.stderr if progress else None
        runner = TaskRunner(
            folder, earlier=earlier, jobs=jobs, executor=executor, scheduler=scheduler, log=log
        )
        return _tune_scaler(tuner, runner, file)
    _refuse_any(
        {"policy": policies or None, "vary": vary or None, "tries": tries, "seeds": seeds}
        | {"interval": interval, "outside": outside, "hold-out": hold_out}
        | {"report": None if isinstance(report, NewFolder) else report},
        "is for an autoscaler; give a scenario with a [scaling] table",
    )
    if given:
        _require_plain(given)
        rate = given.load.rate if rate is None else rate
        arrivals = arrivals or given.load.kind
        if workers is None and capacities is None:
            capacities = [worker.rate_limit for worker in given.worker_specs()]
    if rate is None:
        raise SettingError("give --rate, or a scenario")
    goal = aimd.Goal(
        rate, _capacities(workers, capacities), latency, metric or "mean", arrivals or "constant", beta
    )
    tuning = aimd.tune(goal)
    tuned = aimd_result(goal, tuning, _left_out(given, tuning.scenario) if given else ())
    if file:
        _write(file, tuned.toml().encode(errors="backslashreplace"))
    return tuned


def is_manifest(out: Path) -> bool:
    return out.suffix.lower() in (".yaml", ".yml", ".json")


def _tune_scaler(tuner: ScalerTuner, runner: TaskRunner, file: Path | None) -> Tuned:
    with runner:
        tuner.run(runner)
    document = tuning_document(tuner)
    if runner.folder:
        write_tuning(runner.folder, tuner, document)
    if (best := tuner.best) is None:
        runner.discard_journal()
        raise AimdError(why_none(tuner) + (f". Report: {runner.folder / REPORT}" if runner.folder else ""))
    tuned = scaler_result(tuner, document)
    tuned.report = runner.folder and runner.folder / REPORT
    if file and is_manifest(file):
        assert tuner.space.manifest is not None
        _write(file, tuner.space.manifest.text_with(best.changes).as_bytes())
    elif file:
        _write(file, tuned.toml().encode(errors="backslashreplace"))
    runner.discard_journal()
    return tuned


def _claimed(out: Path, scenario: ScenarioLike | None, given: Scenario | None) -> Path:
    """Every reason why `out` cannot be written is found before the search."""
    if is_manifest(out):
        if not (given and given.scaling and given.scaling.manifest):
            raise SettingError(
                f"--out {out} asks for your manifest with the new settings, but the scenario names none; "
                'add [scaling] manifest = "hpa.yaml", or give --out a .toml file'
            )
        if out.suffix.lower() == ".json" and not EditableManifest(given).is_json:
            raise SettingError(f"{given.scaling.manifest} is YAML, and is kept so; give --out a .yaml file")
    own_file = [os.fspath(scenario)] if isinstance(scenario, str | os.PathLike) else []
    claim_file(out, TUNING_FILES.kind, inputs=[*own_file, *files_read_by(given)])
    return out


def _report_folder(report: Folder, scenario: Scenario) -> tuple[Path | None, list[Path]]:
    """Also the folders of earlier tunings, whose runs can be reused if they were cut short."""
    if not isinstance(report, NewFolder):
        return folder_for(report, TUNING_FILES, scenario), []
    try:
        return prepare_folder(None, report), earlier_folders(report)
    except SettingError:
        # The settings matter more than their page, so a read-only folder does not stop the search.
        return None, []


def _write(file: Path, content: bytes) -> None:
    with replacing(file, TUNING_FILES.kind) as written:
        written.buffer.write(content)


def _refuse_any(flags: Mapping[str, object], reason: str) -> None:
    if extra := [name for name, value in flags.items() if value is not None]:
        raise SettingError(f"--{extra[0]} {reason}")


def _left_out(given: Scenario, tuned: Scenario) -> list[str]:
    """The search for α and β makes a scenario of its own, which keeps only the load and the workers."""
    written = given.model_dump(exclude_defaults=True)
    keys = ("duration", "seed", "warmup", "admission_options", "allocation_options")
    names = [key for key in keys if key in written and getattr(given, key) != getattr(tuned, key)]
    if given.price is not None:
        names.append("scaling.price")
    return [f"The tuned scenario does not keep your {', '.join(names)}."] if names else []


def _require_plain(scenario: Scenario) -> None:
    """The search for α and β builds a scenario of its own, which would silently lack these features."""
    traits = scenario.traits()
    others = {
        f"a {scenario.load.kind} load": scenario.load.kind not in aimd.ARRIVALS,
        "unequal sizes": scenario.sizes.kind != "equal",
        "other policies": not traits.admission.follows_paper or traits.allocation.law != "tangent",
        "events": scenario.events,
        "an actuation delay": scenario.actuation_delay,
        "overload settings": scenario.client or scenario.overload,
    }
    if found := [what for what, present in others.items() if present]:
        raise SettingError(
            f"α and β are chosen for the paper's policy at a steady load, but this has {found[0]}; "
            "give --rate and --workers in its place, or add a [scaling] table to tune an autoscaler"
        )


def _capacities(workers: int | None, listed: Sequence[float] | None) -> list[float]:
    if workers is None and listed is None:
        raise SettingError("give --workers or --capacities")
    capacities = [inf] if listed is None else list(listed)
    if workers is None or workers == len(capacities):
        return capacities
    workers = require_whole("--workers", workers, 1, MAX_WORKERS)
    if len(capacities) > 1:
        raise SettingError(f"--workers is {workers}, but --capacities lists {len(capacities)}")
    return capacities * workers

"""A run on disk: tables of raw records, and a summary of how it was made and what it showed."""

import json
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from aimd_lab.runs.csv_reading import Table, read_records
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.files import OutputFiles, claim, remove, replacing
from aimd_lab.runs.interval_files import (
    HISTOGRAMS,
    INTERVALS,
    Bins,
    IntervalFacts,
    interval_rows,
    interval_tables,
    long_run_fields,
)
from aimd_lab.runs.json_data import json_data
from aimd_lab.runs.long_run import Intervals, LongRun
from aimd_lab.runs.run import Columns, Cycles, Probes, Rates, Replicas, Requests, Run
from aimd_shared.control.traits import Traits
from aimd_shared.errors import AimdError, SettingError
from aimd_shared.model.setup import ClusterSetup
from aimd_shared.records import GeneratorReport
from aimd_shared.scenario import Scenario, parse_scenario
from aimd_shared.scenario.workload import MAX_DURATION_S

FORMAT_VERSION = 1
REQUESTS, CYCLES, SUMMARY, REPORT = "requests.csv", "cycles.csv", "summary.json", "report.html"
REPLICAS = "replicas.csv"
_TABLES: dict[str, type[Columns]] = {
    "requests": Requests,
    "cycles": Cycles,
    "rates": Rates,
    "probes": Probes,
    "replicas": Replicas,
}
"""Each is a field of `Run`, and a CSV file of the same name."""
RUN_FILES = OutputFiles("run", [*(f"{name}.csv" for name in _TABLES), INTERVALS, HISTOGRAMS, SUMMARY, REPORT])


class _Facts(msgspec.Struct):
    """The fields of `Run` that are copied to summary.json unchanged."""

    mode: Literal["live", "simulated", "measured"]
    duration_s: Annotated[float, msgspec.Meta(ge=0, le=MAX_DURATION_S)]
    admission: str
    allocation: str
    serving: str
    interrupted: bool
    warnings: list[str]
    actuation_delays_s: tuple[float, ...]
    settled: bool = False
    scaled_by_hand: bool = False
    admits_on_debt: bool = False
    recorded_traits: Traits | None = None
    setup: ClusterSetup | None = None
    repeats: tuple[dict[str, float], ...] = ()
    starts_at: Annotated[float, msgspec.Meta(ge=-6e10, le=2.5e11)] | None = None
    """The bounds keep it within the years that Python's dates can hold."""
    fixed_count: int | None = None
    given_price: float | None = None
    unrecorded: int = 0
    required: dict[str, Annotated[float, msgspec.Meta(ge=0)]] = {}


def save_run(run: Run, folder: str | Path) -> None:
    """Write all that `load_run` needs. It analyses nothing, so odd records cannot make it fail."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    claim(folder, RUN_FILES)
    # If writing stops part way, an earlier run's files must not be taken for this run's.
    for stale in reversed(RUN_FILES.names):
        remove(folder / stale)
    for name in _written(run):
        write_csv(folder / f"{name}.csv", getattr(run, name).as_dict())
    if isinstance(run, LongRun):
        for name, columns in interval_tables(run).items():
            write_csv(folder / name, columns)
    write_summary(run, None, folder)


def _written(run: Run) -> list[str]:
    names = ["replicas"] if isinstance(run, LongRun) else list(_TABLES)
    return [name for name in names if name != "replicas" or len(run.replicas)]


def write_summary(run: Run, results: object, folder: Path) -> None:
    with replacing(folder / SUMMARY) as file:
        file.write(json.dumps(summary_of(run, results), indent=2, allow_nan=False) + "\n")


def summary_of(run: Run, results: object) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        **{name: getattr(run, name) for name in _Facts.__struct_fields__},
        "scenario": run.scenario and run.scenario.model_dump(mode="json", exclude_none=True),
        "generator": run.generator,
        "records": {f"{name}.csv": len(getattr(run, name)) for name in _written(run)},
    }
    if isinstance(run, LongRun):
        summary["records"] = {**summary["records"], **interval_rows(run)}
        summary["intervals"] = {name: getattr(run, name) for name in IntervalFacts.__struct_fields__}
    return dict(json_data(summary | {"results": results}))


def load_run(folder: str | Path) -> Run:
    folder = Path(folder)
    summary = read_summary(folder)
    try:
        facts = msgspec.convert(summary, _Facts)
        scenario = _stored_scenario(summary.get("scenario"), facts)
        load = msgspec.convert(summary.get("generator"), dict[str, float | None] | None)
        figures = load and {name: float("nan") if value is None else value for name, value in load.items()}
        generator = msgspec.convert(figures, GeneratorReport | None, strict=False)
        expected = msgspec.convert(summary.get("records", {}), dict[str, int])
        of_long_run = msgspec.convert(summary.get("intervals"), IntervalFacts | None)
    except (msgspec.ValidationError, AimdError) as error:
        raise SettingError(f"{folder / SUMMARY}: {error}") from None
    tables: dict[str, Any] = {
        name: kind.from_rows()
        if of_long_run and name != "replicas"
        else _read_table(folder / f"{name}.csv", kind, expected)
        for name, kind in _TABLES.items()
    }
    workers = {name: set(table.worker) for name, table in tables.items() if "worker" in table.dtypes}
    _refuse_respelt_workers(folder, workers, bool(scenario))
    if scenario and scenario.scaling and not len(tables["replicas"]):
        raise SettingError(f"{folder / REPLICAS} is missing or empty, and the run had an autoscaler")
    if not (np.diff(tables["replicas"].time, prepend=0.0) >= 0).all():
        raise SettingError(f"{folder / REPLICAS}: the rows must be in order of time")
    fields = {"scenario": scenario, "generator": generator, **tables, **msgspec.structs.asdict(facts)}
    if of_long_run is None:
        return Run(**fields)
    if not scenario or not scenario.service:
        raise SettingError(f"{folder / SUMMARY}: a run with intervals needs its scenario, with [service]")
    intervals = _read_table(folder / INTERVALS, Intervals, expected)
    bins = _read_table(folder / HISTOGRAMS, Bins, expected)
    return LongRun(**fields, **long_run_fields(folder, of_long_run, intervals, bins))


def _stored_scenario(data: Any, facts: _Facts) -> Scenario | None:
    if isinstance(data, dict):
        # With both policies named, parsing never imports a user's class.
        data = {"admission": facts.admission, "allocation": facts.allocation} | data
    return None if data is None else parse_scenario(data)


def _read_table(path: Path, kind: type[Table], expected: dict[str, int]) -> Table:
    # Older folders lack these, and a user may have copied only the first two tables.
    if path.name not in (REQUESTS, CYCLES, INTERVALS, HISTOGRAMS) and not path.exists():
        return kind.from_rows()
    table = read_records(path, kind)
    # A spreadsheet silently drops the rows past its limit.
    if expected.get(path.name, len(table)) != len(table):
        raise SettingError(
            f"{path}: {len(table):,} rows, but the run wrote {expected[path.name]:,}; "
            f'if that is intended, delete "records" from {SUMMARY}'
        )
    return table


def _refuse_respelt_workers(folder: Path, names: dict[str, set[str]], numbered: bool) -> None:
    """A tool that reads the worker column as numbers saves 1 as 1.0, which would be a different worker."""
    for table, own in names.items():
        other = set().union(*(theirs for theirs in names.values() if theirs is not own))
        for name in sorted(own):
            whole = re.fullmatch(r"([0-9]+)[.,]0+", name)
            if whole and (numbered or (name not in other and whole[1] in other)):
                raise SettingError(
                    f"{folder / table}.csv: worker {whole[1]} has become {name}; save that column as text"
                )


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    if not path.is_file():
        raise SettingError(f"{folder} is not a run's folder: it has no {SUMMARY}")
    try:
        summary = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise SettingError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(summary, dict) or "format_version" not in summary:
        raise SettingError(f"{path}: no format_version, so it is not the summary of a run")
    if summary["format_version"] != FORMAT_VERSION:
        raise SettingError(
            f"{path}: unknown format version {summary['format_version']!r}; this aimd reads {FORMAT_VERSION}"
        )
    return summary

"""The autoscaler that `aimd autoscale` is asked for, from its file and its flags."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, isfinite
from pathlib import Path
from typing import Any

from aimd_lab.analysis.wording import number
from aimd_lab.drivers.autoscaling.autoscaler import within_local_limit
from aimd_lab.scenarios.cron_dates import with_cron_date
from aimd_lab.scenarios.manifests import resolve_manifest
from aimd_lab.scenarios.plan import resolve_scaling
from aimd_shared.errors import SettingError
from aimd_shared.scenario import Scenario, load_scenario, parse_scenario
from aimd_shared.scenario.toml_files import read_toml

_USED_KEYS = ("scaling", "service", "seed")
"""Of a scenario. Any other is named in a warning, so that a new key cannot be dropped silently."""
_PARTLY_USED = {
    "workers": "workers (but for max_rate)",
    "allocation_options": "allocation_options (but for rate)",
}


@dataclass(frozen=True)
class WantedAutoscaler:
    scaling: Mapping[str, Any]
    """A `[scaling]` table."""
    capacity: float | None = None
    """It replaces the workers' own, until theirs changes to less."""
    other_keys: Mapping[str, Any] = field(default_factory=dict)
    """A scenario's `seed` and `[service]`, which the policy is told of."""
    warnings: Sequence[str] = ()

    def scenario(self, count: int, capacity: float | None) -> tuple[Scenario, list[str]]:
        """For a cluster of `count` replicas, with any warnings. The cluster keeps its own other policies."""
        template = {"alpha": 1, "beta": 0.5, "count": count, "max_rate": capacity}
        # Beside [service], max_rate counts only under an allocation that paces.
        stand_ins = {"admission": "aimd", "allocation": "tangent", "load": {"rate": 1}, "workers": [template]}
        try:
            settings = {**stand_ins, **self.other_keys, "scaling": self.scaling}
            scenario, warnings = resolve_scaling(parse_scenario(settings))
        except SettingError as error:
            raise SettingError(str(error).replace("a max_rate,", "a max_rate, or give --capacity:")) from None
        if (used := scenario.replica_capacity()) < (self.capacity or 0) and used < (capacity or inf):
            warnings.append(
                f"[service] allows a replica only {number(used)} a second, so that is its capacity."
            )
        scenario, dates = with_cron_date(scenario, time.time())
        scenario, limits = within_local_limit(scenario)
        return scenario, [*self.warnings, *warnings, *dates, *limits]


def read_autoscaler(
    file: Path | None, flags: Mapping[str, Any], options: Mapping[str, Any], capacity: float | None
) -> WantedAutoscaler:
    """`file` is a scenario or a manifest. `flags` are keys of `[scaling]`, and win unless they are None."""
    scenario = load_scenario(file) if file and file.suffix.lower() == ".toml" else None
    written: dict[str, Any] = {"scaling": {"manifest": str(file)}} if file else {}
    if scenario:
        written = scenario.model_dump()
    scaling = written.get("scaling", {}) | {key: value for key, value in flags.items() if value is not None}
    if options:
        scaling["options"] = scaling.get("options", {}) | dict(options)
    if not scaling.keys() & {"policy", "manifest"}:
        raise SettingError("give --policy, a manifest, or a scenario with a [scaling] table")
    if file is None or scenario is None:
        return WantedAutoscaler(scaling, capacity)
    if scenario.service and "manifest" in scaling:
        # A manifest's CPU limit changes what the service can do.
        scenario = resolve_manifest(scenario.with_changes(scaling=scaling))[0]
    from_file = scenario.replica_capacity()
    return WantedAutoscaler(
        scaling,
        capacity or (from_file if isfinite(from_file) else None),
        {key: written[key] for key in _USED_KEYS if key in written and key != "scaling"},
        _unused(file),
    )


def _unused(file: Path) -> list[str]:
    names = ", ".join(_PARTLY_USED.get(key, key) for key in read_toml(file) if key not in _USED_KEYS)
    return [f"{file.name}: the cluster has its own traffic, workers and policies, so it ignores {names}."]

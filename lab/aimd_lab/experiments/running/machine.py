"""How many runs this machine can hold at once."""

import contextlib
import os
import re
from collections.abc import Iterator
from math import ceil, inf
from pathlib import Path

from aimd_lab.scenarios.plan import MAX_CYCLE_ROWS, Plan, aimd_cycle_rows
from aimd_shared.workload.retries import most_tries

_BYTES_PER_PROCESS = 120e6
_BYTES_PER_LONG_RUN = 300e6
_BYTES_PER_REQUEST = 250
_BYTES_PER_CYCLE_ROW = 600
_USUAL_CYCLES_PER_S = 2.5


def memory_needed(plan: Plan) -> float:
    """A rough estimate of a simulated run's peak memory, in bytes."""
    if plan.is_long:
        return _BYTES_PER_LONG_RUN
    scenario = plan.scenario
    requests = float(plan.schedule.expected_requests)
    workers = scenario.scaling.max or len(plan.workers) if scenario.scaling else len(plan.workers)
    rows = min(aimd_cycle_rows(plan) or workers * scenario.duration * _USUAL_CYCLES_PER_S, MAX_CYCLE_ROWS)
    if scenario.client:
        requests = most_tries(scenario.client, requests)
    return _BYTES_PER_PROCESS + _BYTES_PER_REQUEST * requests + _BYTES_PER_CYCLE_ROW * rows


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that this process may use, given its CPU affinity and its cgroups' quotas."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _cgroups(root, "cpu"):
        quota = _numbers(group / "cpu.max") or [
            *_numbers(group / "cpu.cfs_quota_us"),
            *_numbers(group / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2 and min(quota) > 0:
            cores = min(cores, ceil(quota[0] / quota[1]))
    return cores


def free_memory(root: Path = Path("/")) -> float:
    """The bytes that this process may still use, given its cgroups' limits."""
    free = 1024 * _field(root / "proc/meminfo", "MemAvailable:", inf)
    if free == inf:
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2
    for group in _cgroups(root, "memory"):
        for limit in _numbers(group / "memory.max") or _numbers(group / "memory.limit_in_bytes"):
            # Only anonymous memory counts, since the kernel drops cached files when it needs room.
            free = min(free, limit - _field(group / "memory.stat", "(?:anon|total_rss)", 0))
    return free


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            top = root / "sys/fs/cgroup" / (controller if controllers else "")
            yield from (top / folder for folder in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    """Empty if the file is absent, or says `max`."""
    with contextlib.suppress(ValueError):
        return list(map(int, _text(path).split()))
    return []


def _field(path: Path, name: str, default: float) -> float:
    found = re.search(rf"^{name}\s+(\d+)", _text(path), re.MULTILINE)
    return int(found[1]) if found else default


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""

"""What a rig's services cost the machine."""

import psutil
from reliability.rig import Rig

from aimd_lab.drivers.local.child import Child


def cpu_seconds_of(child: Child) -> float:
    """So far, with its own children. 0 once it is gone."""
    try:
        process = psutil.Process(child.process.pid)
        return sum(sum(member.cpu_times()[:4]) for member in (process, *process.children()))
    except psutil.NoSuchProcess:
        return 0.0


def cpu_seconds(rig: Rig) -> dict[str, float]:
    """By role: the first word of a service's name."""
    used: dict[str, float] = {}
    for name, service in rig.services.items():
        role = name.split()[0]
        used[role] = used.get(role, 0.0) + cpu_seconds_of(service.child)
    return used


def cpu_seconds_since(rig: Rig, before: dict[str, float]) -> dict[str, float]:
    return {role: used - before[role] for role, used in cpu_seconds(rig).items()}


def largest_worker_mb(rig: Rig) -> float:
    workers = [service.child.process for name, service in rig.services.items() if name.startswith("worker")]
    return max(psutil.Process(worker.pid).memory_info().rss for worker in workers) / 1e6

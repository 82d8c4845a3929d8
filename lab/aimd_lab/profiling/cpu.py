"""Reads how much CPU a profiled service has used, from its process or its container."""

import contextlib
import time
from typing import Protocol

import psutil

from aimd_lab.clusters.compose.engine import connect, explained
from aimd_shared.errors import AimdError, SettingError


class CpuMeter(Protocol):
    limit: float | None
    """The cores that a quota allows the service, if it has one."""

    def used_s(self) -> float:
        """The CPU seconds so far."""


class ProcessMeter:
    """A process and all its descendants, such as gunicorn and its workers."""

    limit: float | None = None

    def __init__(self, pid: int) -> None:
        try:
            self._process = psutil.Process(pid)
            self._process.cpu_times()
        except psutil.AccessDenied:
            raise SettingError(f"--pid: process {pid} belongs to another user; give --cpu instead") from None
        except (psutil.Error, ValueError, OverflowError):
            raise SettingError(f"--pid: there is no process {pid}") from None

    def used_s(self) -> float:
        try:
            family = [self._process, *self._process.children(recursive=True)]
        except psutil.Error:
            raise AimdError(f"process {self._process.pid} ended during the profile") from None
        # The profile's own process may be a descendant, if the user named their shell or a test runner.
        family = [process for process in family if process != psutil.Process()]
        total = 0.0
        for process in family:
            with contextlib.suppress(psutil.Error):
                times = process.cpu_times()
                total += times.user + times.system + times.children_user + times.children_system
        return total


class MachineMeter:
    """How busy this machine has been since the meter was made."""

    def __init__(self) -> None:
        psutil.cpu_percent()
        self._began, self._own_s = time.monotonic(), time.process_time()

    def share_of_others(self, service_s: float) -> float:
        """Of all its cores, what neither this process nor the service used. Call it once."""
        ours_s = service_s + time.process_time() - self._own_s
        available_s = (time.monotonic() - self._began) * (psutil.cpu_count() or 1)
        return float(psutil.cpu_percent() / 100 - ours_s / available_s)


class ContainerMeter:
    def __init__(self, name: str) -> None:
        self._api = connect()
        self._name = name
        with explained(f"inspect container {name}"):
            container = self._api.inspect_container(name)
        if not container["State"]["Running"]:
            raise SettingError(f"--container: {name} is not running")
        settings = container["HostConfig"]
        quota = max(settings.get("CpuQuota") or 0, 0) / (settings.get("CpuPeriod") or 100_000)
        self.limit: float | None = (settings.get("NanoCpus") or 0) / 1e9 or quota or None

    def used_s(self) -> float:
        with explained(f"read the CPU of container {self._name}"):
            stats = self._api.stats(self._name, stream=False, one_shot=True)
        return float(stats["cpu_stats"]["cpu_usage"]["total_usage"]) / 1e9

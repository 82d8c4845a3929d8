"""Reads arrival traces. What a file makes certain is detected; the rest names the option that settles it."""

from aimd_shared.workload.traces.reader import read_trace
from aimd_shared.workload.traces.trace import Trace

__all__ = ["Trace", "read_trace"]

"""Reads arrival traces: logs, load-test results and monitoring exports.

Whatever a file makes certain is detected. Otherwise the error names the option that settles it.
A file passes through `source` (unpack, decode), `formats` (rows of named cells), `times` and `series`
(which columns mean what) and `rows` (parse them). `reader` ties those together.
"""

from aimd_shared.workload.traces.reader import TraceReader
from aimd_shared.workload.traces.trace import Trace

__all__ = ["Trace", "TraceReader"]

"""The job of CPU mode. It runs in a `handler_host` process."""

import time


def burn(cpu_s: float) -> float:
    """Use this much CPU time, however long the quota makes that take. Returns the process's total."""
    end = time.process_time() + cpu_s
    while time.process_time() < end:
        sum(range(1000))
    return time.process_time()

"""A run's records as a faulty worker would have left them, with all else the same."""

from dataclasses import replace

import numpy as np

from aimd_lab.runs.run import Run

FAULTS = ("slow", "out-of-order", "late")


def with_fault(run: Run, worker: str, fault: str) -> Run:
    requests = run.requests
    own = np.flatnonzero(requests.worker == worker)
    own = own[np.argsort(requests.started[own], kind="stable")]
    times = np.column_stack([requests.started, requests.finished])
    if fault == "late":
        times[own] += 0.03
    elif fault == "slow":
        # Each service takes a quarter longer, and so does the wait behind it.
        waits = times[own] - requests.admitted[own, None]
        times[own] = requests.admitted[own, None] + waits / 0.8
    else:
        pairs = [
            pair
            for pair in zip(own[::2], own[1::2], strict=False)
            if requests.admitted[pair[1]] < times[pair[0], 0]
        ]
        for first, second in pairs:
            times[[first, second]] = times[[second, first]]
    return replace(run, requests=requests.with_columns(started=times[:, 0], finished=times[:, 1]))

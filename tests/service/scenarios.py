import numpy as np

from aimd_lab.drivers.simulated import run_simulated
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.scenario import parse_scenario

EXPONENTIAL = {"kind": "exponential", "mean": 0.08}
GUNICORN = {"slots": 4, "time": EXPONENTIAL, "cpu": 0.003, "cores": 1}
"""It serves 50 requests a second."""


def scenario_of(service=GUNICORN, rate=30, replicas=1, **changes):
    load = {"kind": "poisson", "rate": rate}
    return parse_scenario(
        {"duration": 20, "load": load, "service": service, "workers": [{"count": replicas}]} | changes
    )


def requests_of(*arguments, **changes):
    return run_simulated(make_plan(scenario_of(*arguments, **changes)), probes=False).requests


def most_at_once(starts, ends):
    steps = np.concatenate([np.full(len(ends), -1), np.full(len(starts), 1)])
    return np.cumsum(steps[np.argsort(np.concatenate([ends - 1e-9, starts]), kind="stable")]).max()

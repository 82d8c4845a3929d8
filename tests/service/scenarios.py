from aimd_lab.api import simulate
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
    return simulate(scenario_of(*arguments, **changes)).requests

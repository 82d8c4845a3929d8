"""Small runs of a made-up service."""

from typer.testing import CliRunner

from aimd_lab import api
from aimd_lab.cli import app

SERVICE = {"slots": 2, "time": {"kind": "exponential", "mean": 0.1}}
FIT = {"requests": 400, "mean_error": 0.05, "highest_rate": 20.0}


def settings(count=3, rate=30, **changes):
    load = {"kind": "poisson", "rate": rate}
    return {"duration": 20, "load": load, "service": SERVICE, "workers": [{"count": count}]} | changes


def simulated(count=3, rate=30, **changes):
    return api.simulate(api.parse_scenario(settings(count, rate, **changes)))


def aimd(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))

"""What `aimd load` will send, from its flags or from a scenario."""

import json
import secrets
from dataclasses import dataclass, replace
from math import inf

import msgspec

from aimd_loadgen.settings import LoadSettings
from aimd_shared.errors import SettingError
from aimd_shared.scenario import load_scenario, parse_scenario
from aimd_shared.scenario.overload import Clients
from aimd_shared.scenario.workload import Load, Sizes
from aimd_shared.workload.schedule import RequestSchedule
from aimd_shared.workload.traces import TraceReader


@dataclass(frozen=True)
class LoadPlan:
    schedule: RequestSchedule
    id_prefix: str
    payload: bytes
    clients: Clients | None
    seed: int


def plan_load(settings: LoadSettings, read_trace: TraceReader) -> LoadPlan:
    try:
        msgspec.json.decode(settings.payload, type=msgspec.Raw)
    except (ValueError, RecursionError) as error:
        raise SettingError(f"--payload must be JSON: {error}") from None
    # The ids of `aimd run` are plain numbers, as the simulator's are.
    prefix = "" if settings.scenario_json else f"load-{secrets.token_hex(4)}-"
    scenario = load_scenario(settings.scenario) if settings.scenario else None
    if settings.scenario_json:
        scenario = parse_scenario(json.loads(settings.scenario_json.read_bytes()))
    if scenario:
        load, sizes, duration_s, seed = scenario.load, scenario.sizes, scenario.duration, scenario.seed
    else:
        load, sizes, duration_s, seed = _load_of(settings.with_defaults()), Sizes(), inf, 1
    seed = seed if settings.seed is None else settings.seed
    if settings.retries and not settings.client_timeout:
        raise SettingError("--retries needs --client-timeout")
    service = scenario.service if scenario else None
    schedule = RequestSchedule(load, sizes, settings.duration_s or duration_s, seed, read_trace, service)
    clients = clients_of(settings) or (scenario.client if scenario else None)
    return LoadPlan(schedule, prefix, settings.payload.encode(), clients, seed)


def steered_schedule(settings: LoadSettings, read_trace: TraceReader) -> RequestSchedule:
    """The schedule for settings that the live controls have changed."""
    return plan_load(replace(settings, retries=0), read_trace).schedule


def clients_of(settings: LoadSettings) -> Clients | None:
    if settings.client_timeout is None:
        return None
    return Clients(
        timeout=float(settings.client_timeout),
        retries=int(settings.retries),
        backoff=settings.backoff_s,
        jitter=settings.jitter,
        budget=settings.retry_budget,
    )


def _load_of(settings: LoadSettings) -> Load:
    rate = settings.rate or 0.0
    if settings.arrivals == "sine":
        return Load(kind="sine", rate=rate, amplitude=rate / 2, period=20.0)
    if settings.arrivals == "bursts":
        return Load(kind="bursts", rate=3 * rate, on=2.0, off=8.0, off_rate=rate / 2)
    return Load(kind="poisson" if settings.arrivals == "poisson" else "constant", rate=rate)

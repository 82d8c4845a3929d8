"""Takes a profile's observations from a running HTTP service."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from math import sqrt
from urllib.parse import urlsplit

import numpy as np

from aimd_lab.analysis.wording import number
from aimd_lab.drivers.interruption import catch_interruption
from aimd_lab.profiling.cpu import CpuMeter, MachineMeter
from aimd_lab.profiling.observations import LEAST_REQUESTS, Known, Observations
from aimd_lab.profiling.sending import commonest_failure, send_steps
from aimd_lab.profiling.steps import LoadSteps, StepResult
from aimd_lab.profiling.target import Target
from aimd_shared.errors import AimdError
from aimd_shared.runtime.proxies import is_this_machine

_BUSY_MACHINE = 0.5
_WHY_IT_STOPPED_CLIMBING = {
    "errors": "Requests failed at {rate} a second ({failure}), so the load stayed below that.",
    "client too slow": "This machine could not send {rate} requests a second, so the load stayed below that.",
    "max rate": "The service did not saturate at --max-rate, {rate} a second.",
    "out of time": "The time ran out at {rate} a second, before saturation. Give a longer --duration.",
    "interrupted": "The profile was interrupted at {rate} a second, before the service saturated.",
}


def measure_service(
    target: Target,
    duration_s: float,
    seed: int,
    known: Known,
    meter: CpuMeter | None,
    on_step: Callable[[StepResult, float], None],
) -> tuple[Observations, Known]:
    """Also returns `known`, with the CPU that the meter saw."""
    machine = MachineMeter()
    with catch_interruption() as interrupted:
        cpu_used = meter.used_s if meter else None
        steps = asyncio.run(
            send_steps(
                target, duration_s, seed=seed, cpu_used=cpu_used, interrupted=interrupted, on_step=on_step
            )
        )
    warnings = _warnings(steps)
    # Without a meter, the service's own CPU cannot be told from that of other programs.
    if meter and is_this_machine(urlsplit(target.url).hostname or ""):
        others = machine.share_of_others(sum(result.cpu_s or 0.0 for result in steps.results))
        if others >= _BUSY_MACHINE:
            warnings.append(
                f"Other programs used {others:.0%} of this machine's CPU during the profile, so the service "
                "may seem slower than it is. Profile it again when the machine is quiet."
            )
    # Failed requests held slots for times that were not recorded, so their steps would mislead the fit.
    usable = [result for result in steps.results if result.ending != "errors" and len(result.sent)]
    _require_enough(target, steps, usable)
    if meter:
        known = _with_measured_cpu(replace(known, cores=known.cores or meter.limit), usable)

    steady = sorted((each for each in usable if _is_steady(each, steps)), key=lambda each: each.step.rate)
    levels = [np.full(len(each.sent), _place(each, steady)) for each in usable]
    seen = Observations(
        target.name,
        np.concatenate([each.sent for each in usable]),
        np.concatenate([each.durations_s for each in usable]),
        np.concatenate(levels),
        tuple(each.step.rate for each in steady),
        tuple(warnings),
    )
    return seen, known


def _is_steady(result: StepResult, steps: LoadSteps) -> bool:
    return result.ending != "saturated" and any(result is each for each in steps.results[steps.climbed :])


def _place(result: StepResult, steady: list[StepResult]) -> int:
    return next((place for place, each in enumerate(steady) if each is result), -1)


def _require_enough(target: Target, steps: LoadSteps, usable: list[StepResult]) -> None:
    answered = sum(len(result.sent) for result in usable)
    if answered >= LEAST_REQUESTS:
        return
    failed = [result for result in steps.results if result.ending == "errors"]
    if failed:
        rate = number(failed[-1].step.rate)
        raise AimdError(f"{target.name} failed at {rate} requests a second: {commonest_failure(failed[-1])}")
    raise AimdError(
        f"only {answered} requests were answered, and a fit needs {LEAST_REQUESTS}; "
        "give a longer --duration, or a higher --max-rate"
    )


def _with_measured_cpu(known: Known, results: list[StepResult]) -> Known:
    measured = [(len(each.sent), each.cpu_s) for each in results if each.cpu_s is not None]
    requests = sum(count for count, _ in measured)
    used_s = sum(cpu_s for _, cpu_s in measured)
    if not used_s > 0:
        return known
    mean_s = used_s / requests
    variance = sum(count * (cpu_s / count - mean_s) ** 2 for count, cpu_s in measured) / requests
    return replace(known, cpu_s=mean_s, cpu_error=sqrt(variance) / mean_s)


def _warnings(steps: LoadSteps) -> list[str]:
    warnings = []
    for place, result in enumerate(steps.results, start=1):
        facts = {"rate": number(result.step.rate), "failure": result.failures and commonest_failure(result)}
        if place == steps.climbed and steps.limit in _WHY_IT_STOPPED_CLIMBING:
            warnings.append(_WHY_IT_STOPPED_CLIMBING[steps.limit].format(**facts))
        elif result.ending == "errors":
            warnings.append(
                "Requests failed at {rate} a second ({failure}), which ended the profile.".format(**facts)
            )
        elif result.failures:
            warnings.append("At {rate} a second a few requests failed ({failure}).".format(**facts))
    return warnings

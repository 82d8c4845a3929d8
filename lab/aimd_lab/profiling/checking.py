"""Fits a service on two thirds of its requests, and judges the fit on the rest."""

from dataclasses import dataclass
from math import hypot
from typing import NamedTuple

import numpy as np

from aimd_lab.profiling.fitting import (
    LEAST_DRIFT,
    Fit,
    Structure,
    fit_times,
    predict_durations,
)
from aimd_lab.profiling.observations import Known, Mask, Observations
from aimd_lab.profiling.structure import choose_structure, with_every_slot_seen
from aimd_lab.runs.run import Floats
from aimd_lab.scenarios.fit_error import another_fit
from aimd_shared.scenario.service import MIN_TIME_S, ReplicaService, ServiceFit

_DRAWS = 12
_LEAST_HELD_OUT = 15
_WORST_RATIO = 2.5
_TOLERANCE = {50: 1.15, 99: 1.25}
"""The model does not fit if a measured percentile is this many times outside all that chance gave."""


class Percentile(NamedTuple):
    measured_s: float
    predicted_s: float
    lowest_s: float
    highest_s: float
    """The range of the predictions, each with other draws and another likely fit."""

    @property
    def error(self) -> float:
        return self.predicted_s / self.measured_s - 1

    def is_within(self, tolerance: float) -> bool:
        # A fit that is unstable at this load has a range so wide that anything is inside it.
        if not 1 / _WORST_RATIO < self.predicted_s / self.measured_s < _WORST_RATIO:
            return False
        return self.lowest_s / tolerance <= self.measured_s <= self.highest_s * tolerance


class PredictionCheck(NamedTuple):
    """The held-out requests of one load, or of all loads, beside their prediction."""

    rate: float | None
    requests: int
    p50: Percentile
    p99: Percentile

    @property
    def median_fits(self) -> bool:
        return self.p50.is_within(_TOLERANCE[50])

    @property
    def fits(self) -> bool:
        # The p99 of a few requests is their maximum, which one pause of the machine decides.
        tail_fits = self.requests < 300 or self.p99.is_within(_TOLERANCE[99])
        return self.median_fits and tail_fits


@dataclass(frozen=True)
class Profile:
    seen: Observations
    known: Known
    structure: Structure
    service: ReplicaService
    overall: PredictionCheck
    by_load: tuple[PredictionCheck, ...]

    @property
    def account(self) -> ServiceFit:
        assert self.service.fit
        return self.service.fit


def make_profile(seen: Observations, known: Known) -> Profile:
    held_out = _last_third_of_each_load(seen)
    training = seen.select(~held_out)
    structure = choose_structure(training, known)
    predictions = _predict(fit_times(structure, training, known), seen.arrived)
    overall = _compare(None, seen.durations_s[held_out], predictions[:, held_out])
    by_load = tuple(
        _compare(rate, seen.durations_s[chosen], predictions[:, chosen])
        for level, rate in enumerate(seen.rates)
        if (chosen := held_out & (seen.level == level)).sum() >= _LEAST_HELD_OUT
    )

    # The error is now known, so the times that are written can rest on every request.
    structure = with_every_slot_seen(structure, seen, known)
    fit = fit_times(structure, seen, known)
    rates = seen.rates or (len(seen.arrived) / float(np.ptp(seen.arrived)),)
    account = ServiceFit(
        requests=fit.requests,
        mean_error=round(fit.mean_error, 4),
        cpu_error=round(hypot(known.cpu_error, LEAST_DRIFT), 4) if known.cpu_error else None,
        p50_error=round(overall.p50.error, 4),
        p99_error=round(overall.p99.error, 4),
        highest_rate=float(f"{max(rates):.3g}"),
        slots_known=structure.slots_known,
        fits=all(check.fits for check in (overall, *by_load)),
    )
    service = fit.service.model_copy(update={"fit": account})
    return Profile(seen, known, structure, service, overall, by_load)


def _last_third_of_each_load(seen: Observations) -> Mask:
    held_out = np.zeros(len(seen.arrived), dtype=bool)
    for level in range(len(seen.rates)):
        own = np.flatnonzero(seen.level == level)
        held_out[own[len(own) - len(own) // 3 :]] = True
    if held_out.sum() < _LEAST_HELD_OUT:
        held_out[:] = np.arange(len(held_out)) >= len(held_out) * 2 // 3
    return held_out


def _predict(fit: Fit, arrived: Floats) -> Floats:
    """A row of durations for each draw."""
    random = np.random.default_rng(1)
    shifts = fit.mean_error * np.linspace(-1.6, 1.6, _DRAWS)
    services = [another_fit(fit.service, fit.requests, float(shift), random) for shift in shifts]
    return np.array([predict_durations(service, arrived, random) for service in services])


def _compare(rate: float | None, measured_s: Floats, predicted_s: Floats) -> PredictionCheck:
    def percentile(percent: int) -> Percentile:
        draws = np.percentile(predicted_s, percent, axis=1)
        measured = max(float(np.percentile(measured_s, percent)), MIN_TIME_S)
        return Percentile(measured, float(np.median(draws)), float(draws.min()), float(draws.max()))

    return PredictionCheck(rate, len(measured_s), percentile(50), percentile(99))

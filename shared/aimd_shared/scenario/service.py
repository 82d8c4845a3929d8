"""The `[service]` table of a scenario: what one replica of a real service is."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from random import Random
from typing import Annotated, Literal, Self

from pydantic import Field, Strict, model_validator

from aimd_shared.control.queue.service import ServiceSpec
from aimd_shared.errors import SettingError
from aimd_shared.scenario.sections import Number, Section, Whole
from aimd_shared.scenario.workload import KeysByKind, check_keys

MAX_SLOTS = 100_000
MIN_TIME_S = 1e-6
MAX_TIME_S = 86_400
MAX_QUANTILES = 10_000
DEFAULT_CORES = 1.0
_ROUNDING = 1.01
"""A CPU-bound service's `cpu` may be this much over its mean time, since both are written in few digits."""

_Probability = Annotated[Number, Field(ge=0, le=1)]
_Seconds = Annotated[Number, Field(ge=0, le=MAX_TIME_S)]
_TIME_KEYS: KeysByKind = {
    "exponential": (("mean",), ()),
    "equal": (("mean",), ()),
    "lognormal": (("mean", "sigma"), ()),
    "quantiles": (("quantiles",), ("mean",)),
}


class ServiceTime(Section):
    """The seconds that one request takes when it is alone on a replica."""

    kind: Literal["exponential", "equal", "lognormal", "quantiles"]
    mean: Annotated[Number, Field(ge=MIN_TIME_S, le=MAX_TIME_S)] | None = None
    """Beside `quantiles`, it stretches them to this mean."""
    sigma: Annotated[Number, Field(gt=0, le=2)] | None = None
    """The standard deviation of log(time)."""
    quantiles: (
        Annotated[tuple[tuple[_Probability, _Seconds], ...], Field(max_length=MAX_QUANTILES)] | None
    ) = None
    """Pairs of a probability and seconds, joined by straight lines."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_keys(self, self.kind, _TIME_KEYS)
        if self.quantiles is None:
            return self
        for earlier, later in pairwise(self.quantiles):
            if later[0] < earlier[0] or later[1] < earlier[1]:
                raise SettingError(
                    "quantiles must rise in both probability and seconds, "
                    f"but {list(later)} follows {list(earlier)}"
                )
        if not self.quantiles or self.quantiles[0][0] != 0 or self.quantiles[-1][0] != 1:
            raise SettingError(
                "quantiles must start with [0.0, the shortest time] and end with [1.0, the longest time]"
            )
        if self._mean_of_quantiles() < MIN_TIME_S:
            raise SettingError(f"quantiles must have a mean of at least {MIN_TIME_S:g} s")
        return self

    @property
    def mean_s(self) -> float:
        return self.mean or self._mean_of_quantiles()

    @property
    def largest_size(self) -> float | None:
        """The longest time over the mean, if the times are measured ones."""
        return self.quantiles[-1][1] / self._mean_of_quantiles() if self.quantiles else None

    def sizes(self, random: Random) -> Iterator[float]:
        """An endless series of draws, each divided by the mean time."""
        if self.quantiles:
            yield from self._sizes_from_quantiles(self.quantiles, random)
        while True:
            if self.sigma:
                yield random.lognormvariate(-(self.sigma**2) / 2, self.sigma)
            else:
                yield random.expovariate(1.0) if self.kind == "exponential" else 1.0

    def _sizes_from_quantiles(
        self, quantiles: tuple[tuple[float, float], ...], random: Random
    ) -> Iterator[float]:
        mean_s = self._mean_of_quantiles()
        probabilities = [probability for probability, _ in quantiles]
        while True:
            draw = random.random()
            above = bisect_right(probabilities, draw)
            low, low_s = quantiles[above - 1]
            high, high_s = quantiles[above]
            yield (low_s + (high_s - low_s) * (draw - low) / (high - low)) / mean_s

    def _mean_of_quantiles(self) -> float:
        pairs = pairwise(self.quantiles or ())
        return sum((high - low) * (low_s + high_s) / 2 for (low, low_s), (high, high_s) in pairs)


class ServiceFit(Section):
    """How far to trust a service that `aimd profile` fitted. Errors are shares: 0.02 is 2%."""

    requests: Whole = Field(ge=1, le=1_000_000)
    """How many requests the shape of the times rests on."""
    mean_error: Number = Field(ge=0, le=10)
    """The standard error of the mean time."""
    cpu_error: Annotated[Number, Field(ge=0, le=10)] | None = None
    """The standard error of the CPU that a request takes. If it is not given, `mean_error` stands in."""
    p50_error: Number = 0.0
    p99_error: Number = 0.0
    """How far the predictions were from requests that the fit did not see."""
    highest_rate: Number = Field(gt=0)
    """The most requests a second at which one replica was measured in a steady state."""
    slots_known: Annotated[bool, Strict()] = True
    """False if `slots` is only a lower bound."""
    fits: Annotated[bool, Strict()] = True
    """False if those errors were far more than chance explains."""


class ReplicaService(Section):
    """Every worker of the scenario is one such replica. `aimd_shared.control.queue.service` is the model."""

    slots: Whole = Field(default=1, ge=1, le=MAX_SLOTS)
    """How many requests are in service at once. The rest wait in order."""
    time: ServiceTime
    cpu: _Seconds = 0.0
    """The CPU seconds in `time`, on average."""
    cores: Annotated[Number, Field(ge=0.001, le=1000)] | None = None
    """Shared by the requests in service. If it is not given, a manifest's CPU limit applies, or else 1."""
    network: _Seconds = 0.0
    """The seconds of every response time that are spent outside the replica's slots."""
    fit: ServiceFit | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cpu > self.time.mean_s * _ROUNDING:
            raise SettingError(
                f"cpu is the part of time that is computing, in seconds, so it must be at most the mean "
                f"time, {self.time.mean_s:.6g}, got {self.cpu:g}"
            )
        return self

    def spec(self) -> ServiceSpec:
        mean_s = self.time.mean_s
        return ServiceSpec(
            self.slots, mean_s, min(self.cpu, mean_s), self.cores or DEFAULT_CORES, self.network
        )

"""What the paper's model expects of a cluster at its equilibrium. It is shown, and no policy reads it."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from aimd_shared.control import WorkerSpec
from aimd_shared.control.traits import OverloadTraits, Traits
from aimd_shared.model.expected import FEWEST_REQUESTS_PER_CYCLE, half_service_s, latency_range
from aimd_shared.model.fluid import equilibrium


class Expectation(msgspec.Struct):
    """The figures are null where the model predicts nothing. `caveats` says why, or why they may be off."""

    rate: float | None
    workers: int
    period_s: float | None = None
    latency_band_s: tuple[float, float] | None = None
    requests_per_worker_per_cycle: float | None = None
    caveats: list[str] = []
    half_service_s: float | None = None
    """About the most that whole requests add to `latency_band_s`."""


def expect(
    specs: Sequence[WorkerSpec], traits: Traits, overload: OverloadTraits, values: Mapping[str, Any]
) -> Expectation:
    """`values` are those of the controls, by name."""
    rate = values["rate"]
    if not traits.follows_paper:
        return Expectation(rate, len(specs), caveats=["The model describes only the paper's policies."])
    if not specs or not rate:
        return Expectation(rate, len(specs), caveats=["The model needs a load and a worker."])
    period, settled = equilibrium(specs, rate)
    low, high = latency_range(specs, rate, traits.allocation.law)
    caveats = []
    if sum(spec.rate_limit for spec in specs) <= rate:
        return Expectation(
            rate, len(specs), caveats=["λ is more than the workers can serve, so nothing settles."]
        )
    if any(w.u > spec.rate_limit for w, spec in zip(settled, specs, strict=True)):
        caveats.append("A worker would reach its max rate, of which the model knows nothing.")
    if min(w.u_av for w in settled) * period < FEWEST_REQUESTS_PER_CYCLE:
        caveats.append(
            f"A worker would get under {FEWEST_REQUESTS_PER_CYCLE} requests a cycle, so expect more latency: "
            "each serves only as fast as its share of the load, and service time then outweighs queueing."
        )
    if values.get("client_timeout") or not overload.accepts_all:
        caveats.append("The model serves every request, so it holds only while none is refused or expires.")
    if values.get("arrivals") not in (None, "constant"):
        caveats.append("The model takes arrivals to be even, so expect more latency.")
    return Expectation(
        rate,
        len(specs),
        period,
        (low, high),
        rate * period / len(specs),
        caveats,
        half_service_s(len(specs), rate),
    )

"""The default overload policy: every request is accepted."""

from aimd_shared.control.overload.interface import ACCEPT, Offer, OverloadPolicy, Pressure
from aimd_shared.control.traits import OverloadTraits


class NoOverloadPolicy(OverloadPolicy):
    traits = OverloadTraits(accepts_all=True)

    def decide(self, seen: Pressure, offer: Offer) -> float:
        return ACCEPT

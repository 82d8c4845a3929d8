"""The default: the door is always open."""

from aimd_shared.control.overload.interface import ACCEPT, Offer, OverloadPolicy, Pressure


class NoOverloadPolicy(OverloadPolicy):
    def decide(self, seen: Pressure, offer: Offer) -> float:
        return ACCEPT

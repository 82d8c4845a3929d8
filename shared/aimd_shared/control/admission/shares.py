"""Whose turn it is: whole requests shared out in step with each worker's admission rate."""

from collections.abc import Mapping
from heapq import heapify, heappop, heappush

from aimd_shared.control.admission.ramp import Ramp


class FairShares:
    """Picks the next worker in O(log n). A worker is owed its ramp's credit, less the requests it has had.

    Of the workers that are owed anything, it picks the one that will first be owed a whole request. This is
    worst-case fair weighted fair queueing (WF²Q), and keeps each within one request of its fluid share.
    """

    def __init__(self, ramps: Mapping[str, Ramp], owed: Mapping[str, float]) -> None:
        self._ramps = ramps
        self._paid = {name: -owed.get(name, 0.0) for name in ramps}
        self._not_owed = [(ramp.time_for(self._paid[name]), name) for name, ramp in ramps.items()]
        heapify(self._not_owed)
        self._owed: list[tuple[float, str]] = []

    def pick(self, elapsed_s: float) -> str:
        owed, not_owed = self._owed, self._not_owed
        while not_owed and (not_owed[0][0] <= elapsed_s or not owed):
            name = heappop(not_owed)[1]
            heappush(owed, (self._ramps[name].time_for(self._paid[name] + 1), name))
        turn = heappop(owed)
        heappush(not_owed, turn)
        self._paid[turn[1]] += 1
        return turn[1]

    def remainders(self, elapsed_s: float, unspent: float) -> dict[str, float]:
        """What each worker is still owed. Dropped credit is deducted, so the amounts add up to `unspent`."""
        earned = {name: ramp.credit(elapsed_s) for name, ramp in self._ramps.items()}
        total = sum(earned.values())
        dropped = total - sum(self._paid.values()) - unspent
        # Deduct in proportion. Under a light load most credit is dropped, and equal deductions would leave
        # nothing for the workers with small shares.
        weights = earned if total > 0 else {name: ramp.alpha for name, ramp in self._ramps.items()}
        share = dropped / sum(weights.values())
        return {name: earned[name] - share * weights[name] - self._paid[name] for name in earned}

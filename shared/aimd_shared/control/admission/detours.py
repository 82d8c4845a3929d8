"""Sends a request to another worker when the one whose turn it is has a much longer queue."""

from collections.abc import Mapping

from aimd_shared.control.admission.ranking import Ranking


class Detours:
    """A queue is measured in seconds at its worker's planned rate, so the shares hold over time."""

    def __init__(self) -> None:
        self._rates: Mapping[str, float] = {}
        self._lengths: dict[str, int] = {}
        self._by_finish = Ranking()

    def plan(self, rates: Mapping[str, float]) -> None:
        """Set the planned admission rate of each worker that can take requests."""
        self._rates, self._by_finish = rates, Ranking()
        for name in rates:
            if name in self._lengths:
                self.on_queue_length(name, self._lengths[name])

    def on_queue_length(self, name: str, length: int) -> None:
        self._lengths[name] = length
        if rate := self._rates.get(name):
            self._by_finish.put(name, (length + 1) / rate)

    def withdraw(self, name: str) -> None:
        """Send no detours to this worker until the next plan."""
        self._rates = {other: rate for other, rate in self._rates.items() if other != name}
        self._lengths.pop(name, None)
        self._by_finish.discard(name)

    def choose(self, owed: str) -> str:
        """The worker whose turn it is (`owed`), unless another would finish before it could even start."""
        lengths, rates, chosen = self._lengths, self._rates, owed
        if owed not in lengths:
            return owed
        if lengths[owed] and owed in rates and (best := self._by_finish.lowest()):
            chosen = best if (lengths[best] + 1) * rates[owed] < lengths[owed] * rates[best] else owed
        # Count the request now, since lengths are reported only after the whole batch.
        self.on_queue_length(chosen, lengths[chosen] + 1)
        return chosen

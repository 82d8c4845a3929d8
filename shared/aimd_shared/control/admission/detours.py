"""Takes a request past the worker whose turn it is, when that one has fallen behind."""

from collections.abc import Mapping

from aimd_shared.control.admission.ranking import Ranking


class Detours:
    """A queue is measured in seconds at its worker's planned rate, so the shares hold over time."""

    def __init__(self) -> None:
        self._rates: Mapping[str, float] = {}
        self._lengths: dict[str, int] = {}
        self._by_finish = Ranking()

    def plan(self, rates: Mapping[str, float]) -> None:
        """Of the workers that can take requests."""
        self._rates, self._by_finish = rates, Ranking()
        for name in rates:
            if name in self._lengths:
                self.on_queue_length(name, self._lengths[name])

    def on_queue_length(self, name: str, length: int) -> None:
        self._lengths[name] = length
        if rate := self._rates.get(name):
            self._by_finish.put(name, (length + 1) / rate)

    def withdraw(self, name: str) -> None:
        """Until the next plan."""
        self._rates = {other: rate for other, rate in self._rates.items() if other != name}
        self._lengths.pop(name, None)
        self._by_finish.discard(name)

    def choose(self, owed: str) -> str:
        """Another worker, if it would finish the request before `owed` could start it."""
        lengths, rates, chosen = self._lengths, self._rates, owed
        if owed not in lengths:
            return owed
        if lengths[owed] and owed in rates and (best := self._by_finish.lowest()):
            chosen = best if (lengths[best] + 1) * rates[owed] < lengths[owed] * rates[best] else owed
        # Reported lengths trail a batch.
        self.on_queue_length(chosen, lengths[chosen] + 1)
        return chosen

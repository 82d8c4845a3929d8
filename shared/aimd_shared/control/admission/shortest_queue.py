"""Join-the-shortest-queue admission."""

from aimd_shared.control.admission.balancer import Balancer
from aimd_shared.control.admission.ranking import Ranking


class ShortestQueueAdmission(Balancer):
    """The worker with the fewest unfinished requests, in O(log n)."""

    def __init__(self) -> None:
        super().__init__()
        self._by_length = Ranking()

    def _offer(self, name: str, length: int) -> None:
        self._by_length.put(name, length)

    def _withdraw(self, name: str) -> None:
        self._by_length.discard(name)

    def _choose(self) -> str | None:
        return self._by_length.lowest()

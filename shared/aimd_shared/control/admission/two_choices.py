"""Power-of-two-choices admission."""

from random import Random

from aimd_shared.control.admission.balancer import Balancer


class TwoChoicesAdmission(Balancer):
    """The shorter queue of two different workers drawn at random, in O(1)."""

    def __init__(self, seed: int = 1) -> None:
        super().__init__()
        self.generator = Random(seed)
        self._random = self.generator.random
        self._names: list[str] = []
        self._places: dict[str, int] = {}

    def _offer(self, name: str, length: int) -> None:
        if name not in self._places:
            self._places[name] = len(self._names)
            self._names.append(name)

    def _withdraw(self, name: str) -> None:
        if name in self._places:
            place, last = self._places.pop(name), self._names.pop()
            if last != name:
                self._names[place], self._places[last] = last, place

    def _choose(self) -> str | None:
        names, count = self._names, len(self._names)
        if not count:
            return None
        place = int(self._random() * count)
        first, second = names[place], names[(place + 1 + int(self._random() * (count - 1))) % count]
        return second if self._lengths[second] < self._lengths[first] else first

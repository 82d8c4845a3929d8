"""Counts the records that break each law, and decides whether the law is broken."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

Law = Literal["back-off", "alpha", "ramp", "gamma", "announcement", "clearance"]
_FEWEST_SUSPECTS = 3


class Breach(NamedTuple):
    """One record that does not follow a law."""

    law: Law
    worker: str
    """Empty for a clearance, which concerns all workers."""
    cycle: int
    found: float
    expected: float

    @property
    def size(self) -> float:
        return abs(self.found - self.expected) / (self.expected or 1)


@dataclass
class Tally:
    """How one law fared at one worker.

    A live run has innocent causes of a mismatch, such as a change of leader in the middle of a ramp. Such
    a mismatch is only a suspect, and the law is broken when most records are suspects.
    """

    checked: int = 0
    certain: int = 0
    suspects: int = 0
    worst: Breach | None = None

    def note(self, breach: Breach | None) -> None:
        if breach and (self.worst is None or breach.size > self.worst.size):
            self.worst = breach

    @property
    def is_broken(self) -> bool:
        return self.certain > 0 or (self.suspects >= _FEWEST_SUSPECTS and self.suspects > self.checked / 2)


class Tallies(defaultdict[tuple[Law, str], Tally]):
    """By law and worker."""

    def __init__(self, parts: Iterable["Tallies"] = ()) -> None:
        """The sum of `parts`."""
        super().__init__(Tally)
        for part in parts:
            for key, tally in part.items():
                total = self[key]
                total.checked += tally.checked
                total.certain += tally.certain
                total.suspects += tally.suspects
                total.note(tally.worst)

    def count(self, law: Law, worker: str, breach: tuple[int, float, float] | None, *, certain: bool) -> None:
        """`breach` is the cycle, the value found and the one expected. It is None if the law holds."""
        tally = self[law, worker]
        tally.checked += 1
        if breach:
            tally.certain += certain
            tally.suspects += not certain
            tally.note(Breach(law, worker, *breach))

    def breaches(self) -> list[Breach]:
        """The worst example of each broken law at each worker."""
        return [tally.worst for tally in self.values() if tally.is_broken and tally.worst]

    def checked(self, law: Law) -> int:
        return sum(tally.checked for (own, _), tally in self.items() if own == law)

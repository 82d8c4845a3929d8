"""Finds stalls: time in which work waited, a worker was free, and nothing moved."""

from dataclasses import dataclass, field
from typing import NamedTuple

MAX_STALL_S = 10.0


class Stall(NamedTuple):
    seconds: float
    who: str

    def __str__(self) -> str:
        return f"{self.who} for {self.seconds:.1f} s"


@dataclass
class StallWatch:
    """Time under a fault that no product could work through is left out, but it does not end a stall."""

    _open: dict[str, float] = field(default_factory=dict)
    _over: list[Stall] = field(default_factory=list)
    longest: Stall = field(default=Stall(0.0, "nobody"))

    def look(self, who: str, elapsed_s: float, *, waiting: bool, able: bool, moved: bool) -> float:
        """Take in the time since the last look. Returns how long `who` has stood still."""
        seconds = self._open.pop(who, 0.0) + elapsed_s * (able and waiting)
        self.longest = max(self.longest, Stall(seconds, who))
        if waiting and not moved:
            self._open[who] = seconds
            return seconds
        if seconds > MAX_STALL_S:
            self._over.append(Stall(seconds, who))
        return 0.0

    def keep_only(self, names: set[str]) -> None:
        """Forget the workers that have left, which ends their stalls."""
        for who in self._open.keys() - names:
            self.look(who, 0.0, waiting=False, able=False, moved=False)

    @property
    def too_long(self) -> list[Stall]:
        return self._over + [Stall(s, who) for who, s in self._open.items() if s > MAX_STALL_S]

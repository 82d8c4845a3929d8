"""Which faults the campaign makes, in what order and for how long. A seed decides it all."""

import itertools
import random
from collections.abc import Collection, Iterator
from typing import NamedTuple

WORKERS = ("worker-1", "worker-2", "worker-3")
DISPATCHERS = ("dispatcher-1", "dispatcher-2")
TARGETS = {"worker": WORKERS, "dispatcher": (*DISPATCHERS, DISPATCHERS[0]), "redis": ("redis",)}
"""Two in three faults of a dispatcher strike the first, which stands for whichever one leads."""
DECK = (
    *itertools.product(("kill", "pause", "restart", "cut", "slow"), TARGETS),
    ("full", "redis"),
    ("clock", "redis"),
    ("policy", "dispatcher"),
    ("backlog", "dispatcher"),
    ("scale", "worker"),
)
KINDS = (*dict.fromkeys(kind for kind, _ in DECK), "upgrade")
_MOST_TOGETHER = 6
_LONG_SHARE = 0.3
_STAGGER_S = 0.8


class Fault(NamedTuple):
    kind: str
    role: str
    target: str
    start_s: float
    """When the fault begins, in seconds from the start of its round."""
    hold_s: float
    seed: int
    """The seed of the fault's details, such as how far a clock steps."""

    @property
    def needs(self) -> set[str]:
        """Two faults that need the same thing would undo each other, so they never share a round."""
        if self.kind in ("cut", "slow"):
            ends = (*WORKERS, *DISPATCHERS) if self.role == "redis" else (self.target,)
            return {f"link of {name}" for name in ends}
        return {self.kind if self.kind in ("clock", "policy", "backlog", "scale") else self.target}

    def __str__(self) -> str:
        return f"{self.kind} {self.target} at {self.start_s:.2f} s for {self.hold_s:.2f} s"


def plan_rounds(seed: str, count: int, without: Collection[str] = ()) -> Iterator[list[Fault]]:
    """The faults of a round overlap. First come the upgrades, and then whole shuffled decks."""
    chance = random.Random(seed)

    def draw(kind: str, role: str, target: str) -> Fault:
        return Fault(
            kind, role, target, chance.uniform(0, _STAGGER_S), chance.uniform(0.05, 1), chance.getrandbits(32)
        )

    if "upgrade" not in without:
        upgrades = [draw("upgrade", name.partition("-")[0], name) for name in (*WORKERS, *DISPATCHERS)]
        chance.shuffle(upgrades)
        # The releases work side by side between the two rounds.
        half = chance.randrange(1, len(upgrades))
        yield from (upgrades[:half], upgrades[half:])
        count -= len(upgrades)
    deck, faults = [pair for pair in DECK if pair[0] not in without], list[Fault]()
    while len(faults) < count:
        chance.shuffle(deck)
        faults += [draw(kind, role, chance.choice(TARGETS[role])) for kind, role in deck]
    del faults[max(count, 0) :]
    while faults:
        together: list[Fault] = []
        for fault in faults[: len(DECK)]:
            if len(together) < _MOST_TOGETHER and not any(fault.needs & each.needs for each in together):
                together.append(fault)
                faults.remove(fault)
        if chance.random() < _LONG_SHARE:
            # Some faults then last longer than every lease, and some end just as one lapses.
            together = [fault._replace(hold_s=chance.uniform(1.5, 4.5)) for fault in together]
        yield together

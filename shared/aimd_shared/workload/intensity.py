"""Estimates the arrival rate behind a trace, keeping only the changes that chance does not explain.

The trace's time is split in halves, and each half again, down to one counting cell. At a steady rate a
stretch's requests fall into its two halves like coin tosses. So a split is kept uneven only as far as it is
more uneven than coin tosses would be. A single grid of halves would put every step on its own grid lines, so
the result is the mean over several shifted grids.
"""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise

Piece = tuple[float, float, float]
"""A start, an end, and the requests between them."""

_MOST_GRIDS = 16
_WORK = 100_000
"""The most that pieces × grids may come to, so a longer trace gets fewer grids."""
_FEWEST_TO_SPLIT = 4
_NEIGHBOURS = 32
"""How many requests on each side of a gap are used to judge the rate that it interrupts."""
_GOLDEN = (math.sqrt(5) - 1) / 2


class Intensity:
    """A rate that is constant within each piece, and 0 between pieces."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self.starts, self.ends, self.before = array("d"), array("d"), array("d", [0.0])
        for start, end, requests in pieces:
            if requests > 0:
                self.starts.append(start)
                self.ends.append(end)
                self.before.append(self.before[-1] + requests)
        self.total = self.before[-1]

    def count(self, until_s: float) -> float:
        piece = bisect_right(self.starts, until_s) - 1
        if piece < 0 or until_s >= self.ends[piece]:
            return self.before[piece + 1]
        share = (until_s - self.starts[piece]) / (self.ends[piece] - self.starts[piece])
        return self.before[piece] + share * (self.before[piece + 1] - self.before[piece])

    def piece_of(self, count: float) -> int:
        return min(max(bisect_right(self.before, count), 1), len(self.starts)) - 1

    def times_at(self, places: Iterable[float]) -> Iterator[float]:
        """When each of these shares of the total is due. Neighbours mostly share a piece, and one search."""
        before = after = 0.0
        for place in places:
            count = place * self.total
            if not before <= count < after:
                piece = self.piece_of(count)
                before, after = self.before[piece], self.before[piece + 1]
                start, end = self.starts[piece], self.ends[piece]
                last = math.nextafter(end, 0)
            at = start + (count - before) / (after - before or 1.0) * (end - start)
            yield at if at < last else last


def estimate(counted: Intensity, length_s: float, cell_s: float) -> Intensity:
    """A smoothed copy of `counted`, with the same total. No change shorter than `cell_s` is looked for."""
    stretches = [
        (start, end, counted.count(end) - counted.count(start))
        for start, end in _between_silences(counted, length_s)
    ]
    levels = max(math.ceil(math.log2(length_s / cell_s)), 0) + 1
    grids = min(max(_WORK // len(counted.starts), 1), _MOST_GRIDS)
    changes: defaultdict[float, float] = defaultdict(float)
    for grid in range(grids):
        # Each grid gets its own shift: the low bits move the fine levels, and the high bits the coarse ones.
        shift = int(grid * _GOLDEN % 1 * 2**levels) // _MOST_GRIDS * _MOST_GRIDS + grid
        for start, end, requests in _on_one_grid(counted, stretches, cell_s, levels, shift):
            rate = requests / (end - start) / grids
            changes[start] += rate
            changes[end] -= rate
    edges = sorted(changes)
    # Adding and subtracting rates leaves rounding errors, which must not become traffic in an idle gap.
    trickle = 1e-12 * max(changes.values())
    return Intensity(
        (start, end, rate * (end - start))
        for (start, end), rate in zip(
            pairwise(edges), accumulate(map(changes.__getitem__, edges)), strict=False
        )
        if rate > trickle
    )


def _between_silences(counted: Intensity, length_s: float) -> Iterator[tuple[float, float]]:
    """The busy stretches. A gap too long for the rate beside it is left out, so that it stays idle."""
    starts, ends, before = counted.starts, counted.ends, counted.before
    pieces, start = len(starts), 0.0
    for after in range(pieces + 1):
        gap_from, gap_to = ends[after - 1] if after else 0.0, starts[after] if after < pieces else length_s
        if gap_to <= gap_from:
            continue
        first = counted.piece_of(before[after] - _NEIGHBOURS)
        last = min(bisect_left(before, before[after] + _NEIGHBOURS), pieces)
        sides = (
            (before[after] - before[first], gap_from - starts[first]),
            (before[last] - before[after], ends[last - 1] - gap_to),
        )
        # At a steady rate, n requests all miss the gap with probability (span / (span + gap))^n.
        if any(
            n >= 2 * _FEWEST_TO_SPLIT and n * math.log1p((gap_to - gap_from) / span_s) > math.log(pieces) + 6
            for n, span_s in sides
        ):
            if gap_from > start:
                yield start, gap_from
            start = gap_to
    if length_s > start:
        yield start, length_s


def _on_one_grid(
    counted: Intensity, stretches: list[Piece], cell_s: float, levels: int, shift: int
) -> Iterator[Piece]:
    origin = counted.ends[0] % cell_s
    for level in reversed(range(levels + 1)):
        whole, halved, cells = [], [], 2**level
        for stretch in stretches:
            start, end, requests = stretch
            line = (((start - origin) / cell_s + 1e-3 + shift) // cells + 1) * cells - shift
            middle = origin + line * cell_s
            if middle > end - 1e-3 * cell_s:
                whole.append(stretch)
                continue
            earlier = counted.count(start)
            seen = counted.count(end) - earlier
            if seen < _FEWEST_TO_SPLIT:
                yield stretch
            else:
                halved.append((stretch, middle, seen, (counted.count(middle) - earlier) / seen))
        splits = [(seen, (middle - s[0]) / (s[1] - s[0]), share) for s, middle, seen, share in halved]
        for ((start, end, requests), middle, _, _), share in zip(halved, _kept_shares(splits), strict=True):
            whole += (start, middle, requests * share), (middle, end, requests * (1 - share))
        stretches = whole
    yield from stretches


def _kept_shares(splits: list[tuple[float, float, float]]) -> list[float]:
    """For each split, the share of its requests to give to its first part.

    A split is (requests, the share that a steady rate would give, the share seen). One that is more uneven
    than chance allows among this many splits keeps the share seen. The others move towards the steady share,
    and keep only the part of their joint variance that exceeds chance.
    """
    limit = 2 * math.log(len(splits) or 1) + 6
    stand_out = [_surprise(*split) > limit for split in splits]
    squares = [
        requests * (seen - even) ** 2 / (even * (1 - even))
        for (requests, even, seen), alone in zip(splits, stand_out, strict=True)
        if not alone
    ]
    kept = 0.0
    # By chance alone each square has mean 1 and variance 2.
    if sum(squares) > len(squares) + 4 * math.sqrt(2 * len(squares)):
        kept = math.sqrt(1 - len(squares) / sum(squares))
    return [
        seen if alone else even + kept * (seen - even)
        for (_, even, seen), alone in zip(splits, stand_out, strict=True)
    ]


def _surprise(requests: float, even: float, seen: float) -> float:
    """Twice the binomial log-likelihood ratio, which is about χ² with one degree of freedom."""
    first = seen * math.log(seen / even) if seen > 0 else 0.0
    second = (1 - seen) * math.log((1 - seen) / (1 - even)) if seen < 1 else 0.0
    return 2 * requests * (first + second)

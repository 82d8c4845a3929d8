"""Response times kept as counts in narrow bins, so that memory does not grow with the requests.

Each doubling of the time is cut into 64 equal bins. The middle of a bin is within 1/128 of any time in it,
so a percentile is within 0.8% of the true one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aimd_lab.runs.run import Counts, Floats

BIN_SHIFT = 52 - 6
"""A time's bin is its bits as a float shifted by this much, which leaves the exponent and six more."""
LOWEST_BIN = (1023 - 20) << 6
BINS = 46 << 6
"""From a microsecond to two years. A time outside that counts in the first or last bin."""


def bins_of(seconds: Floats) -> Counts:
    return np.clip((np.ascontiguousarray(seconds).view(np.int64) >> BIN_SHIFT) - LOWEST_BIN, 0, BINS - 1)


def middles_of(bins: ArrayLike) -> Floats:
    bits = (np.asarray(bins, np.int64) + LOWEST_BIN) << BIN_SHIFT
    return (bits + (1 << (BIN_SHIFT - 1))).view(np.float64)


@dataclass(frozen=True)
class Histograms:
    """A row for each stretch of time, and a column for each bin from `first_bin` on."""

    counts: NDArray[np.uint32] | Counts
    first_bin: int = 0

    def __len__(self) -> int:
        return len(self.counts)

    def percentile(self, level: float) -> Floats:
        """Of each row, from 0 to 100, as numpy defines it. NaN for an empty row."""
        return self.percentiles([level])[:, 0]

    def percentiles(self, levels: ArrayLike) -> Floats:
        """A column for each level."""
        shares = np.asarray(levels, np.float64) / 100
        found = np.full((len(self), len(shares)), np.nan)
        # One running total through all the rows lets one search serve them all.
        totals = np.cumsum(self.counts, dtype=np.int64)
        width = self.counts.shape[1]
        through = totals[width - 1 :: width]
        counts = np.diff(through, prepend=0)
        rows = counts > 0
        rank = (counts[rows, None] - 1) * shares
        first = (through - counts)[rows, None]
        below, above = (
            middles_of(
                np.searchsorted(totals, first + whole.astype(np.int64), "right") % width + self.first_bin
            )
            for whole in (np.floor(rank), np.ceil(rank))
        )
        found[rows] = below + (above - below) * (rank % 1)
        return found

    def merged(self, rows: slice = slice(None)) -> "Histograms":
        """One row, with the counts of all these."""
        return Histograms(self.counts[rows].sum(0, np.int64, keepdims=True), self.first_bin)

    def grouped(self, size: int) -> "Histograms":
        """A row for each `size` rows. The last may have fewer."""
        return Histograms(
            np.add.reduceat(self.counts, np.arange(0, len(self), size), 0, np.int64), self.first_bin
        )

    def trimmed(self) -> "Histograms":
        """Without the empty bins at both ends."""
        used = np.flatnonzero(self.counts.any(0))
        first, last = (int(used[0]), int(used[-1])) if len(used) else (0, 0)
        return Histograms(self.counts[:, first : last + 1].copy(), self.first_bin + first)

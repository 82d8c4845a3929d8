"""Means, percentiles and confidence intervals for many groups at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from aimd_lab.runs.run import Counts, Floats

MIN_BATCHES = 3
"""Two batches say too little about the spread to give an interval."""
MAX_BATCHES = 10


@cache
def student_t(freedom: int, confidence: float = 0.95) -> float:
    """The factor of a two-sided interval, to the three places of a printed table."""
    # With t = √ν tan θ, the density of |t| is proportional to cos^(ν−1) θ on [0, π/2).
    edges = np.linspace(0, np.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (freedom - 1))
    return round(float(np.sqrt(freedom) * np.tan(np.interp(confidence * mass[-1], mass, edges[1:]))), 3)


def half_interval(samples: Sequence[float]) -> float:
    """Half the 95% interval of the mean of two or more independent samples."""
    return float(student_t(len(samples) - 1) * np.std(samples, ddof=1) / np.sqrt(len(samples)))


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """top / bottom, and NaN where there is nothing to divide by."""
    divisor = np.asarray(bottom, dtype=np.float64)
    return np.asarray(np.asarray(top) / np.where(divisor > 0, divisor, np.nan))


def mean(values: ArrayLike) -> float:
    return float(ratio(np.sum(values), np.size(values)))


def percentiles(values: Floats, levels: Sequence[float]) -> list[float]:
    return [float(p) for p in np.percentile(values, levels)] if len(values) else [np.nan] * len(levels)


def sums(group: Counts, values: ArrayLike, groups: int) -> Floats:
    return np.bincount(group, weights=np.asarray(values), minlength=groups).astype(np.float64)


def means(group: Counts, values: ArrayLike, groups: int) -> Floats:
    return ratio(sums(group, values, groups), np.bincount(group, minlength=groups))


def split(group: Counts, groups: int) -> list[Counts]:
    """The indices of each group's members, in their own order."""
    ends = np.cumsum(np.bincount(group, minlength=groups))
    return np.split(np.argsort(group, kind="stable"), ends)[:groups]


def batch_of_cycle(cycles: int) -> Counts:
    """Consecutive batches of whole pairs of cycles, since a worker's queue swings with a period of two."""
    pairs = max(cycles // 2, 1)
    batches = min(pairs, MAX_BATCHES, max(MIN_BATCHES, round(pairs**0.5)))
    return np.asarray(np.minimum(np.arange(cycles) // 2, pairs - 1) * batches // pairs)


@dataclass(frozen=True)
class Cells:
    """For each of some values, its group (a worker) and its batch (a stretch of time)."""

    group: Counts
    batch: Counts
    groups: int

    def merged(self) -> "Cells":
        return Cells(np.zeros_like(self.group), self.batch, 1)

    def sums(self, values: Floats) -> Floats:
        """The values' sums, with a row for each group and a column for each batch."""
        cell = self.group * MAX_BATCHES + self.batch
        return sums(cell, values, self.groups * MAX_BATCHES).reshape(self.groups, MAX_BATCHES)

    def intervals(self, values: Floats) -> Floats:
        """Half the 95% interval of each group's mean, by batch means.

        Neighbouring requests wait alike, so a per-request standard error would be many times too small.
        Batches hold unequal numbers of requests, which makes the mean a ratio estimate.
        """
        totals, counts = self.sums(values), self.sums(np.ones(len(values)))
        requests, batches = counts.sum(axis=1), np.count_nonzero(counts, axis=1)
        residuals = totals - ratio(totals.sum(axis=1), requests)[:, None] * counts
        spread = np.sqrt((residuals**2).sum(axis=1) * ratio(batches, batches - 1))
        factors = [student_t(count - 1) if count >= MIN_BATCHES else np.nan for count in batches.tolist()]
        return ratio(factors * spread, requests)

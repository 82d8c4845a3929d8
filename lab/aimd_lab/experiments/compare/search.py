"""Finds good settings in few runs: Bayesian optimisation of one figure, under limits on others."""

from collections.abc import Mapping, Sequence
from math import erf, inf, isfinite
from typing import Any

import numpy as np

from aimd_lab.runs.run import Floats
from aimd_shared.control.ranges import Choice as Choice
from aimd_shared.control.ranges import Range as Range

Setting = dict[str, Any]
_CANDIDATES, _KERNELS = 400, 12
_REACH, _FIRST_KNOB_TRIES = 0.3, 2
"""How far a step may go, as a share of each range; and how many steps move the first knob alone."""
_NOISE, _TREND = 1e-3, 2.0
"""Variances, as shares of the figure's own: of what a setting does not explain, and of a linear trend."""


Knobs = Mapping[str, Range | Choice]


class Search:
    """`ask` for a setting, run it, and `tell` the outcome. The same outcomes give the same questions."""

    def __init__(self, knobs: Knobs, starts: Sequence[Setting] = ()) -> None:
        """The first knob should be the one that moves the cost most.

        `starts` are tried first. A knob that one leaves out is at the middle of its range.
        """
        self._knobs = knobs
        middle = self._setting_at([0.5] * len(knobs))
        self._starts = [middle | start for start in starts] or [middle]
        self._random = np.random.default_rng(0)
        self._tried: list[tuple[Setting, float, Sequence[float]]] = []

    def tell(self, setting: Setting, loss: float, excesses: Sequence[float] = ()) -> None:
        """An excess is above zero where a limit is passed. A failed run has a loss of inf."""
        failed = not all(map(isfinite, (loss, *excesses)))
        self._tried.append((setting, inf if failed else loss, excesses))

    def best(self) -> Setting | None:
        """The lowest loss within the limits, or else the nearest to them."""
        ranked = [(sum(max(e, 0) for e in over), loss, n) for n, (_, loss, over) in enumerate(self._tried)]
        usable = [rank for rank in ranked if rank[1] < inf]
        return self._tried[min(usable)[2]][0] if usable else None

    def ask(self) -> Setting | None:
        """None when no setting is left to try."""
        tried = [setting for setting, _, _ in self._tried]
        if waiting := [start for start in self._starts if start not in tried]:
            return waiting[0]
        fresh = [setting for setting in self._candidates() if setting not in tried]
        if not fresh or self.best() is None:
            return fresh[0] if fresh else None
        if len(tried) == 1:
            # One run gives no slope, so take a fair step to find it.
            distances = np.abs(self._places(fresh) - self._places(tried)).max(axis=1)
            return fresh[int(np.argmin(np.abs(distances - _REACH / 3)))]
        return fresh[int(np.argmax(self._promise(self._places(tried), self._places(fresh))))]

    def _candidates(self) -> list[Setting]:
        """Near the best so far. With few runs, the far corners promise most and seldom deliver."""
        count, tries = len(self._knobs), len(self._tried)
        places = self._random.uniform(-0.05, 1.05, (_CANDIDATES, count))
        if best := self.best():
            reach = _REACH * 10 ** self._random.uniform(-1.5, 0, (_CANDIDATES, 1))
            steps = self._random.uniform(-1, 1, places.shape) * reach
            if tries < len(self._starts) + _FIRST_KNOB_TRIES:
                steps[:, 1:] = 0
            for column, knob in enumerate(self._knobs.values()):
                if isinstance(knob, Choice) and tries >= len(self._starts) + _FIRST_KNOB_TRIES:
                    steps[::4, column] = self._random.uniform(-1, 1, len(steps[::4]))
            near = [self._setting_at(at) for at in (self._places([best]) + steps).clip(0, 1).tolist()]
            roams = tries > 2 * count and not tries % 4
            if not roams and any(all(one != old for old, _, _ in self._tried) for one in near):
                return near
        return [self._setting_at(place) for place in places.clip(0, 1).tolist()]

    def _promise(self, known: Floats, wanted: Floats) -> Floats:
        """The expected improvement, times the chance of keeping within the limits."""
        losses = np.array([loss for _, loss, _ in self._tried])
        excesses = np.array([over for _, _, over in self._tried], dtype=np.float64)
        ran = np.isfinite(losses)
        chance = np.ones(len(wanted))
        for column in excesses[ran].T:
            mean, spread = self._predict(known[ran], column, wanted)
            chance *= _normal_below(-mean / spread)
        losses = np.where(ran, losses, losses[ran].max() + 1)
        if not (within := ran & (excesses <= 0).all(axis=1)).any():
            return chance
        mean, spread = self._predict(known, losses, wanted)
        gain = (losses[within].min() - mean) / spread
        return np.asarray(chance * spread * (gain * _normal_below(gain) + np.exp(-(gain**2) / 2) / 2.5066))

    def _predict(self, known: Floats, values: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """A Gaussian process, with the likeliest of a few random length scales."""
        centre, scale = values.mean(), values.std() or 1.0
        values = (values - centre) / scale

        def covariance(lengths: Floats) -> Floats:
            return _kernel(known, known, lengths) + _NOISE * np.eye(len(known))

        def misfit(lengths: Floats) -> float:
            matrix = covariance(lengths)
            return float(values @ np.linalg.solve(matrix, values) + np.linalg.slogdet(matrix)[1])

        lengths = min(self._random.lognormal(-0.2, 0.7, (_KERNELS, known.shape[1])), key=misfit)
        between = _kernel(wanted, known, lengths)
        weights = np.linalg.solve(covariance(lengths), between.T).T
        variance = 1 + _TREND * ((wanted - 0.5) ** 2).sum(axis=1) - (weights * between).sum(axis=1)
        return centre + scale * weights @ values, scale * np.sqrt(np.maximum(variance, 1e-9))

    def _setting_at(self, places: Sequence[float]) -> Setting:
        return {key: knob.value_at(at) for (key, knob), at in zip(self._knobs.items(), places, strict=True)}

    def _places(self, settings: Sequence[Setting]) -> Floats:
        return np.array([[knob.place_of(one[key]) for key, knob in self._knobs.items()] for one in settings])


def _kernel(first: Floats, second: Floats, lengths: Floats) -> Floats:
    """Matérn 5/2, and a linear trend."""
    distance = np.sqrt(5 * (((first[:, None] - second[None]) / lengths) ** 2).sum(axis=2))
    smooth = (1 + distance + distance**2 / 3) * np.exp(-distance)
    return np.asarray(smooth + _TREND * (first - 0.5) @ (second - 0.5).T)


def _normal_below(values: Floats) -> Floats:
    return np.array([(1 + erf(value / 2**0.5)) / 2 for value in values.tolist()])

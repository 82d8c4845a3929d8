"""Finds good settings in few runs, by Bayesian optimisation of one figure under limits on others."""

from collections.abc import Sequence
from math import erf, isfinite
from typing import NamedTuple

import numpy as np

from aimd_lab.experiments.search.settings import Setting
from aimd_lab.runs.run import Floats
from aimd_shared.control.ranges import Choice, Ranges

_CANDIDATES = 400
"""How many random settings are weighed to choose the next one."""
_KERNELS = 12
_REACH = 0.3
"""The longest step from the best setting so far, as a share of each range."""
_FIRST_KNOB_TRIES = 2
"""After the starting settings, this many steps move only the first knob."""
_NOISE = 1e-3
_TREND = 2.0
"""The variances of the noise and of a linear trend, relative to the variance of the figure."""


class Score(NamedTuple):
    loss: float
    """The figure to minimise. It is inf for a run that failed."""
    excesses: Sequence[float] = ()
    """One for each limit: above zero if the run went over it."""


class BayesianSearch:
    """`ask` for a setting, run it, and `tell` its score. The same scores always lead to the same settings."""

    def __init__(self, knobs: Ranges, starts: Sequence[Setting] = (), explores: bool = True) -> None:
        """`knobs` are the options to vary, and the first should be the one that moves the cost most.

        `starts` are tried first. A knob that a start leaves out is set to the middle of its range.
        If it `explores`, every fourth of the later tries may be anywhere, and not only near the best.
        """
        self._knobs = knobs
        self._explores = explores
        self._starts: list[Setting] = []
        for start in starts or [{}]:
            self.start_from(start)
        self._random = np.random.default_rng(0)
        self._tried: list[Setting] = []
        self._scores: list[Score | None] = []

    def start_from(self, start: Setting) -> None:
        self._starts.append(self._setting_at([0.5] * len(self._knobs)) | start)

    def tell(self, setting: Setting, score: Score | None) -> None:
        """The score is None for a setting that could not be run."""
        usable = score is not None and all(map(isfinite, (score.loss, *score.excesses)))
        self._tried.append(setting)
        self._scores.append(score if usable else None)

    @property
    def scored(self) -> list[Setting]:
        """The settings that ran."""
        return [setting for setting, score in zip(self._tried, self._scores, strict=True) if score]

    def rescore(self, scores: Sequence[Score]) -> None:
        """Replace the score of each of `scored`, when more has been learnt of them."""
        newer = iter(scores)
        self._scores = [score and next(newer) for score in self._scores]

    def best(self) -> Setting | None:
        """The setting with the lowest loss within the limits, or else the one nearest to them."""
        ranks = [
            (sum(max(excess, 0) for excess in score.excesses), score.loss, position)
            for position, score in enumerate(self._scores)
            if score
        ]
        return self._tried[min(ranks)[2]] if ranks else None

    def ask(self) -> Setting | None:
        """None when no setting is left to try."""
        tried = self._tried
        if waiting := [start for start in self._starts if start not in tried]:
            return waiting[0]
        fresh = [setting for setting in self._candidates() if setting not in tried]
        if not fresh or self.best() is None:
            return fresh[0] if fresh else None
        if len(tried) == 1:
            # One run shows no slope, so take a medium-sized step to find one.
            distances = np.abs(self._places(fresh) - self._places(tried)).max(axis=1)
            return fresh[int(np.argmin(np.abs(distances - _REACH / 3)))]
        return fresh[int(np.argmax(self._expected_gain(self._places(tried), self._places(fresh))))]

    def _candidates(self) -> list[Setting]:
        """Random settings, mostly near the best so far.

        After few runs the model is least certain about far-off settings, and would waste runs on them.
        """
        count = len(self._knobs)
        tries = len(self._tried)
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
            explores = self._explores and tries > 2 * count and not tries % 4
            if not explores and any(one not in self._tried for one in near):
                return near
        return [self._setting_at(place) for place in places.clip(0, 1).tolist()]

    def _expected_gain(self, known: Floats, wanted: Floats) -> Floats:
        """The expected improvement, times the chance of keeping within the limits."""
        ran = np.array([score is not None for score in self._scores])
        scored_losses = np.array([score.loss for score in self._scores if score])
        excesses = np.array([score.excesses for score in self._scores if score], dtype=np.float64)
        chance = np.ones(len(wanted))
        for column in excesses.T:
            mean, spread = self._predict(known[ran], column, wanted)
            chance *= _normal_below(-mean / spread)
        within = (excesses <= 0).all(axis=1)
        if not within.any():
            return chance
        # A setting that failed counts as worse than any that ran.
        losses = np.full(len(ran), scored_losses.max() + 1.0)
        losses[ran] = scored_losses
        mean, spread = self._predict(known, losses, wanted)
        gain = (scored_losses[within].min() - mean) / spread
        return np.asarray(chance * spread * (gain * _normal_below(gain) + np.exp(-(gain**2) / 2) / 2.5066))

    def _predict(self, known: Floats, values: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation at `wanted`, by a Gaussian process.

        Its length scales are the likeliest of a few random ones.
        """
        centre = values.mean()
        scale = values.std() or 1.0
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

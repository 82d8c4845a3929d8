"""Runs several searches side by side. Each tries one setting in a round, so a round fills the cores."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from aimd_lab.experiments.search.bayesian import BayesianSearch, Score
from aimd_lab.experiments.search.settings import Setting
from aimd_shared.errors import SettingError

MAX_ROUNDS = 200
_MOST_REFUSALS = 20
Runnable = TypeVar("Runnable")


class PolicySearch(NamedTuple, Generic[Runnable]):
    """The search for one policy's best setting."""

    search: BayesianSearch
    prepare: Callable[[Setting], Runnable]
    """Turns a setting into something to run, or raises `SettingError` if the policy refuses it."""


def search_in_rounds(
    searches: Sequence[PolicySearch[Runnable]],
    rounds: int,
    run: Callable[[list[Runnable], str], Sequence[Score]],
) -> None:
    """`run` takes a round's settings and a title for the progress line, and gives a score for each."""
    for number in range(1, rounds + 1):
        asked = [(one.search, *found) for one in searches if (found := _next_valid(one))]
        if not asked:
            return
        scores = run([runnable for _, _, runnable in asked], f"Tuning, round {number} of {rounds}")
        for (search, setting, _), score in zip(asked, scores, strict=True):
            search.tell(setting, score)


def _next_valid(one: PolicySearch[Runnable]) -> tuple[Setting, Runnable] | None:
    """A setting that the policy refuses, such as a window shorter than its period, uses up no round."""
    for _ in range(_MOST_REFUSALS):
        setting = one.search.ask()
        if setting is None:
            return None
        try:
            return setting, one.prepare(setting)
        except SettingError:
            one.search.tell(setting, None)
    return None

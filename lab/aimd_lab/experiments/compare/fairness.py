"""Finds the reasons why a comparison cannot name a winner."""

import inspect
from collections.abc import Iterator
from typing import NamedTuple

from aimd_lab.analysis.wording import counted
from aimd_lab.experiments.compare.comparison import ENOUGH_TRIES, Comparison
from aimd_lab.experiments.compare.contenders import Contender
from aimd_lab.experiments.compare.trials import Trial
from aimd_shared.control.allocation.autoscaler import Autoscaler
from aimd_shared.control.registry import Kind, policy_class

FAIR_DURATION_S = 1200
"""Four times an HPA's default scale-down window."""


class Unfairness(NamedTuple):
    reason: str
    """A short clause, for the report's first sentence."""
    warning: str
    """The same in full, with what to do about it."""


def unfairness(comparison: Comparison) -> list[Unfairness]:
    """Empty for a fair comparison."""
    return [*_unfinished(comparison), *_too_short(comparison), *_unequal_tuning(comparison)]


def _unfinished(comparison: Comparison) -> Iterator[Unfairness]:
    done = len(comparison.of_stage("listed", "tuned"))
    if done < comparison.planned:
        warning = f"The comparison stopped after {done} of {counted(comparison.planned, 'run')}."
        yield Unfairness("it stopped early", warning)
    elif not comparison.finished:
        yield Unfairness("it stopped early", "The comparison stopped before its last stage had finished.")
    elif not comparison.standings():
        failure = f"{comparison.reference[0].name} did not serve its requests"
        yield Unfairness(failure, f"{failure}, so nothing was tuned or ranked.")


def _too_short(comparison: Comparison) -> Iterator[Unfairness]:
    scenario = comparison.scenario
    has_autoscaler = scenario.scaling or any(map(_allocates_as_an_autoscaler, comparison.contenders))
    if has_autoscaler and scenario.duration < FAIR_DURATION_S:
        yield Unfairness(
            "the load is too short for an autoscaler",
            f"The load lasts {scenario.duration:,g} s, and an autoscaler may look back as far as 300 s. "
            f"A fair result needs 20 minutes or more: --duration {FAIR_DURATION_S}.",
        )


def _unequal_tuning(comparison: Comparison) -> Iterator[Unfairness]:
    if not comparison.of_stage("tuning"):
        return
    if not comparison.trial_maker.has_random_workload:
        yield Unfairness(
            "the policies were tuned on the run that judges them",
            "The seed does not change these arrivals, so the tuning saw the very run that is reported. "
            'Give the load random arrivals, such as spacing = "random", or a trace a rate to be scaled to.',
        )
    if comparison.tries < ENOUGH_TRIES:
        yield Unfairness(
            "too few settings were tried",
            f"After {counted(comparison.tries, 'setting')}, a policy with many options may be far from "
            f"its best. Give --tune {ENOUGH_TRIES} or more.",
        )
    untuned = {
        trial.contender.name: None for trial in comparison.listed if _is_left_untuned(comparison, trial)
    }
    if untuned:
        names = ", ".join(untuned)
        yield Unfairness(
            f"the others were tuned and {names} was not",
            f"Not tuned: {names}. Give ranges for its options, as in option=0.1..2.",
        )


def _allocates_as_an_autoscaler(contender: Contender) -> bool:
    name = contender.options.get("allocation")
    return name is not None and issubclass(policy_class("allocation", name), Autoscaler)


def _is_left_untuned(comparison: Comparison, trial: Trial) -> bool:
    """Whether a user's class has options and no ranges for them. One with no options is at its best."""
    if trial.contender.knobs or trial.contender.swept:
        return False
    return any(_has_options(kind, name) for kind, name in comparison.users_classes(trial.contender))


def _has_options(kind: Kind, name: str) -> bool:
    parameters = list(inspect.signature(policy_class(kind, name)).parameters)
    # The first parameter of these two kinds is the worker or the replicas' description.
    return len(parameters) > (1 if kind in ("allocation", "scaling") else 0)

"""A comparison in words: its conditions, its result, and what to know before trusting it."""

from collections import defaultdict
from collections.abc import Iterator
from math import isnan

from aimd_lab.analysis.wording import counted, duration, number
from aimd_lab.experiments.compare.comparison import Comparison
from aimd_lab.experiments.compare.contenders import Contender
from aimd_lab.experiments.compare.standings import Ratio, ScoredSetting, Standings, ratio_of
from aimd_lab.experiments.compare.trials import Trial
from aimd_lab.scenarios.own_policies import own_policy_names
from aimd_shared.control.allocation.autoscaler import Autoscaler
from aimd_shared.control.registry import policy_class

FAIR_DURATION_S = 1200
"""Four times an HPA's default scale-down window."""
ENOUGH_TRIES = 20
_TIE = 0.02
"""Without an interval, two figures that differ by at most this share are too close to call."""
_COST_AMOUNTS = {
    "capacity": "capacity {:.2f}",
    "rate_changes_per_worker_s": "{:.2f} rate changes per worker per second",
    "replica_seconds": "{:,.0f} replica-seconds",
}
_COST_NAMES = {
    "capacity": "capacity",
    "rate_changes_per_worker_s": "changes",
    "replica_seconds": "replica-seconds",
}


def conditions(comparison: Comparison) -> str:
    scenario = comparison.scenario
    limits = [spec.max_rate for spec in scenario.worker_specs()]
    if scaling := scenario.scaling:
        spec = scaling.spec(scenario.replica_capacity())
        fleet = (
            f"{spec.min} to {spec.max} replicas of {spec.capacity:g} a second, start-up {spec.startup_s:g} s"
        )
    elif scenario.service:
        fleet = f"{counted(len(limits), 'replica')} of {scenario.replica_capacity():,.4g} a second"
    else:
        total = f"max_rate {sum(filter(None, limits)):,.0f} in all"
        limit = total if all(limits) else "no limit on the total rate"
        fleet = f"{counted(len(limits), 'worker')}, {limit}, actuation delay {scenario.actuation_delay:g} s"
    patience = f"latency target {comparison.target_s:g}"
    if scenario.client:
        patience = f"time-out {scenario.client.timeout:g}"
    return (
        f"{scenario.duration:,g} s of {scenario.load.kind} load, {fleet}, {patience} s, "
        f"{counted(len(comparison.seeds), 'seed')}."
    )


def method(comparison: Comparison) -> str:
    kind = comparison.kind
    lines = ["Figures are means over the seeds, with 95% intervals where the seeds differ."]
    if comparison.of_stage("tuning"):
        aim = "highest goodput" if kind.more_is_better else "lowest p99"
        if kind.costs:
            aim += f" at no more than the cost of {comparison.reference[0].name}"
        lines.append(
            f"Each tuned contender tried up to {counted(comparison.tries, 'setting')} on "
            f"{counted(len(comparison.tuning_seeds), 'other seed')}, for the {aim}."
        )
    if kind.costs:
        margins = " and ".join(f"{a.reported:.0%} in {_COST_NAMES[cost]}" for cost, a in kind.costs.items())
        lines.append(f"A cost counts as equal within {margins}.")
    return " ".join(lines)


def findings(standings: Standings | None) -> list[str]:
    """The first names the best rival."""
    if standings is None:
        return []
    return [*_against_the_best_rival(standings), *_worth_of_our_parts(standings), *_bounds(standings)]


def warnings(comparison: Comparison) -> list[str]:
    lines = []
    reported = comparison.of_stage("listed", "tuned")
    if len(reported) < comparison.planned:
        lines.append(f"The comparison stopped after {len(reported)} of {counted(comparison.planned, 'run')}.")
    elif not comparison.finished:
        lines.append("The comparison stopped before its last stage had finished.")
    elif not comparison.standings():
        reference = comparison.reference[0].name
        lines.append(f"{reference} did not serve its requests, so nothing was tuned or ranked.")
    lines += _unfairness(comparison)
    affected: dict[str, list[Trial]] = defaultdict(list)
    for trial, summary in reported:
        for warning in summary.warnings(reports_goodput=comparison.kind.more_is_better):
            affected[warning].append(trial)
    for warning, (first, *others) in affected.items():
        if others and len(others) + 1 == len(reported):
            lines.append(warning)
        else:
            more = f" (and {len(others)} more)" if others else ""
            lines.append(f"{first.name}, {first.mode}, seed {first.seed}{more}: {warning}")
    return lines


def name_of(entry: ScoredSetting) -> str:
    """The contender's name, with its setting unless that is its default."""
    name = entry.contender.name
    if entry.is_tuned:
        return f"{name} (tuned)"
    is_default = entry.trial.setting == entry.contender.default or not entry.trial.setting
    return name if is_default else f"{name} ({entry.trial.label})"


def _against_the_best_rival(standings: Standings) -> Iterator[str]:
    ours = standings.reference
    rival = standings.best_rival
    if rival is None:
        return
    if standings.overspent(rival):
        opening = f"No rival kept to the cost of {name_of(ours)}. The nearest is"
    else:
        opening = "The best rival at equal cost is" if standings.kind.costs else "The best rival is"
    yield (
        f"{opening} {name_of(rival)}, with {_result(standings, rival)}. "
        f"{_result_against(standings, ours, rival)}: {_verdict(standings, rival)}."
    )
    if tuned := standings.tuned_reference:
        yield f"{_result_against(standings, tuned, rival)}."
    if dearer := standings.dearer_rival:
        yield f"{name_of(dearer)} beats both by spending more: {_result(standings, dearer)}."


def _worth_of_our_parts(standings: Standings) -> Iterator[str]:
    whole = standings.tuned_reference or standings.reference
    if whole.contender.role != "ours" or not standings.ablations:
        return
    parts = []
    for entry in standings.ablations:
        if standings.kind.is_complete(entry.figures):
            part = f"{entry.contender.without} {ratio_of(entry, whole, standings.kind.goal).value:.2f}"
            parts.append(f"{part} (at a higher cost)" if standings.overspent(entry) else part)
    yield f"Removing a part of {name_of(whole)} multiplies its {_goal(standings)} by: {', '.join(parts)}."


def _bounds(standings: Standings) -> Iterator[str]:
    for bound in standings.bounds:
        if standings.kind.is_complete(bound.figures):
            yield f"Knowing every arrival, {bound.contender.name} has {_result(standings, bound)}."


def _unfairness(comparison: Comparison) -> Iterator[str]:
    scenario = comparison.scenario
    has_autoscaler = scenario.scaling or any(map(_allocates_as_an_autoscaler, comparison.contenders))
    if has_autoscaler and scenario.duration < FAIR_DURATION_S:
        yield (
            f"The workload lasts {scenario.duration:,g} s, and an autoscaler's window up to 300 s. "
            "A fair result needs 20 minutes or more."
        )
    if not comparison.of_stage("tuning"):
        return
    if not comparison.trial_maker.has_random_workload:
        yield "The seed does not change these arrivals, so the tuning saw the very run that is reported."
    if comparison.tries < ENOUGH_TRIES:
        yield (
            f"After {counted(comparison.tries, 'setting')}, a rival with many knobs may be short of "
            f"its best. Before quoting the result, give --tune {ENOUGH_TRIES} or more."
        )
    in_every_run = set(own_policy_names(scenario)) if comparison.kind.name == "overload" else set()
    untuned = {
        trial.contender.name: None
        for trial in comparison.listed
        if not (trial.contender.knobs or trial.contender.swept)
        and set(own_policy_names(trial.scenario)) - in_every_run
    }
    if untuned:
        yield f"Not tuned: {', '.join(untuned)}. Give ranges for its options, as in option=0.1..2."


def _allocates_as_an_autoscaler(contender: Contender) -> bool:
    name = contender.options.get("allocation")
    return name is not None and issubclass(policy_class("allocation", name), Autoscaler)


def _goal(standings: Standings) -> str:
    return "goodput" if standings.kind.more_is_better else "p99"


def _result(standings: Standings, entry: ScoredSetting) -> str:
    kind = standings.kind
    value = entry.figures[kind.goal]
    goal = f"a goodput of {number(value)} a second" if kind.more_is_better else f"a p99 of {duration(value)}"
    costs = " and ".join(_COST_AMOUNTS[cost].format(entry.figures[cost]) for cost in kind.costs)
    return f"{goal} at {costs}" if costs else goal


def _result_against(standings: Standings, entry: ScoredSetting, rival: ScoredSetting) -> str:
    result = f"{name_of(entry)} has {_result(standings, entry)}"
    ratio = ratio_of(entry, rival, standings.kind.goal)
    if isnan(ratio.value):
        return result
    spread = "" if isnan(ratio.low) else f" ({ratio.low:.2f} to {ratio.high:.2f})"
    return f"{result}, which is {ratio.value:.2f}{spread} times the rival's {_goal(standings)}"


def _verdict(standings: Standings, rival: ScoredSetting) -> str:
    ours = standings.reference
    loss = standings.kind.loss
    if _is_tie(ratio_of(ours, rival, standings.kind.goal)) or loss(ours.figures) == loss(rival.figures):
        return "too close to call"
    winner = min(ours, rival, key=lambda entry: loss(entry.figures))
    ahead = f"{winner.contender.name} is ahead"
    return f"{ahead}, at its higher cost" if standings.overspent(winner) else ahead


def _is_tie(ratio: Ratio) -> bool:
    return abs(ratio.value - 1) <= _TIE if isnan(ratio.low) else ratio.low <= 1 <= ratio.high

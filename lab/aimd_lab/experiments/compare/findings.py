"""A comparison in words: its conditions, its result, and what to know before trusting it."""

from collections import defaultdict
from collections.abc import Iterator
from math import isnan

from aimd_lab.analysis.wording import counted, duration, number
from aimd_lab.experiments.compare.stages import Comparison
from aimd_lab.experiments.compare.standings import Ratio, ScoredSetting, Standings, ratio_of
from aimd_lab.experiments.compare.trials import Trial

FAIR_DURATION_S = 1200
"""Four of an HPA's windows."""
ENOUGH_TRIES = 20
_LEVEL = 0.02
"""With no interval, two figures this near are level."""
_COSTS = {
    "capacity": "capacity {:.2f}",
    "rate_changes_per_worker_s": "{:.2f} rate changes per worker per second",
    "replica_seconds": "{:,.0f} replica-seconds",
}


def conditions(comparison: Comparison) -> str:
    scenario = comparison.scenario
    limits = [spec.max_rate for spec in scenario.worker_specs()]
    if scaling := scenario.scaling:
        spec = scaling.spec(scenario.replica_capacity())
        fleet = (
            f"{spec.min} to {spec.max} replicas of {spec.capacity:g} a second, start-up {spec.startup_s:g} s"
        )
    else:
        total = f"max_rate {sum(filter(None, limits)):,.0f} in all"
        limit = total if all(limits) else "no limit on the total rate"
        fleet = f"{counted(len(limits), 'worker')}, {limit}, actuation delay {scenario.actuation_delay:g} s"
    patience = (
        f"time-out {scenario.client.timeout:g}"
        if scenario.client
        else f"latency target {comparison.target_s:g}"
    )
    return (
        f"{scenario.duration:,g} s of {scenario.load.kind} load, {fleet}, {patience} s, "
        f"{counted(len(comparison.seeds), 'seed')}."
    )


def method(comparison: Comparison) -> str:
    kind, reference = comparison.kind, comparison.reference[0].name
    lines = ["Figures are means over the seeds, with 95% intervals where the seeds differ."]
    if comparison.of_stage("tuning"):
        aim = "highest goodput" if kind.more_is_better else "lowest p99"
        lines.append(
            f"Each tuned contender tried up to {counted(comparison.tries, 'setting')} on "
            f"{counted(len(comparison.tuning_seeds), 'other seed')}, for the {aim}"
            + f" at no more than the cost of {reference}" * bool(kind.costs)
            + "."
        )
    if kind.costs:
        margins = " and ".join(f"{a.reported:.0%} in {_short(cost)}" for cost, a in kind.costs.items())
        lines.append(f"A cost counts as equal within {margins}.")
    return " ".join(lines)


def findings(standings: Standings | None) -> list[str]:
    """The first names the best rival."""
    return list(_findings(standings)) if standings else []


def _findings(standings: Standings) -> Iterator[str]:
    kind, ours, rival = standings.kind, standings.reference, standings.best_rival
    goal = "goodput" if kind.more_is_better else "p99"
    if rival:
        ratio = ratio_of(ours, rival, kind.goal)
        if standings.overspent(rival):
            opening = f"No rival kept to the cost of {name_of(ours)}. The nearest is"
        else:
            opening = f"The best rival{' at equal cost' * bool(kind.costs)} is"
        yield (
            f"{opening} {name_of(rival)}, with {_result(standings, rival)}. {name_of(ours)} has "
            f"{_result(standings, ours)}{_of_rivals(ratio, goal)}: {_verdict(standings, rival, ratio)}."
        )
        if tuned := standings.tuned_reference:
            ratio = ratio_of(tuned, rival, kind.goal)
            yield f"{name_of(tuned)} has {_result(standings, tuned)}{_of_rivals(ratio, goal)}."
        if dearer := standings.dearer_rival:
            yield f"{name_of(dearer)} beats both by spending more: {_result(standings, dearer)}."
    whole = standings.tuned_reference or ours
    if whole.contender.role == "ours" and standings.ablations:
        parts = (
            f"{point.contender.name.removeprefix('adaptive-no-')} "
            f"{ratio_of(point, whole, kind.goal).value:.2f}"
            + " (at a higher cost)"
            * bool(standings.overspent(point))
            for point in standings.ablations
            if kind.is_complete(point.figures)
        )
        yield f"Removing a part of {name_of(whole)} multiplies its {goal} by: {', '.join(parts)}."
    for bound in standings.bounds:
        if kind.is_complete(bound.figures):
            yield f"Knowing every arrival, {bound.contender.name} has {_result(standings, bound)}."


def warnings(comparison: Comparison) -> list[str]:
    lines, reported = [], comparison.of_stage("listed", "tuned")
    if len(reported) < comparison.planned:
        lines.append(f"The comparison stopped after {len(reported)} of {counted(comparison.planned, 'run')}.")
    elif not comparison.finished:
        lines.append("The comparison stopped before its last stage had finished.")
    elif not comparison.standings():
        lines.append(
            f"{comparison.reference[0].name} did not serve its requests, so nothing was tuned or ranked."
        )
    lines += _unfairness(comparison)
    faulty: dict[str, list[Trial]] = defaultdict(list)
    for trial, reading in reported:
        for fault in reading.faults:
            # Goodput already counts what was refused or dropped.
            if not (comparison.kind.more_is_better and "were not served" in fault):
                faulty[fault].append(trial)
    for fault, (first, *others) in faulty.items():
        run = f"{first.contender.name} {first.label}".strip() + f", {first.mode}, seed {first.seed}"
        more = f" (and {len(others)} more)" * bool(others)
        lines.append(fault if others and len(others) + 1 == len(reported) else f"{run}{more}: {fault}")
    return lines


def _unfairness(comparison: Comparison) -> Iterator[str]:
    scenario = comparison.scenario
    windowed = scenario.scaling or any(
        c.options.get("allocation") in ("hpa", "kpa") for c in comparison.contenders
    )
    if windowed and scenario.duration < FAIR_DURATION_S:
        yield (
            f"The workload lasts {scenario.duration:,g} s, and an autoscaler's window up to 300 s. "
            "A fair result needs 20 minutes or more."
        )
    if not comparison.of_stage("tuning"):
        return
    if not comparison.trial_maker.is_random:
        yield "The seed does not change these arrivals, so the tuning saw the very run that is reported."
    if comparison.tries < ENOUGH_TRIES:
        yield (
            f"After {counted(comparison.tries, 'setting')}, a rival with many knobs may be short of "
            f"its best. Before quoting the result, give --tune {ENOUGH_TRIES} or more."
        )
    if untuned := [
        one.name for one in comparison.contenders if not one.knobs and not one.swept and ":" in one.name
    ]:
        yield f"Not tuned: {', '.join(untuned)}. Give ranges for its options, as in option=0.1..2."


def name_of(point: ScoredSetting) -> str:
    how = (
        "tuned"
        if point.is_tuned
        else ""
        if point.trial.setting == point.contender.default
        else point.trial.label
    )
    return point.contender.name + f" ({how})" * bool(how)


def _result(standings: Standings, point: ScoredSetting) -> str:
    figures, kind = point.figures, standings.kind
    value = figures[kind.goal]
    goal = f"a goodput of {number(value)} a second" if kind.more_is_better else f"a p99 of {duration(value)}"
    costs = " and ".join(_COSTS[cost].format(figures[cost]) for cost in kind.costs)
    return goal + f" at {costs}" * bool(costs)


def _of_rivals(ratio: Ratio, goal: str) -> str:
    spread = "" if isnan(ratio.low) else f" ({ratio.low:.2f} to {ratio.high:.2f})"
    return "" if isnan(ratio.value) else f", which is {ratio.value:.2f}{spread} times the rival's {goal}"


def _verdict(standings: Standings, rival: ScoredSetting, ratio: Ratio) -> str:
    ours, kind = standings.reference, standings.kind
    level = abs(ratio.value - 1) <= _LEVEL if isnan(ratio.low) else ratio.low <= 1 <= ratio.high
    if level or kind.loss(ours.figures) == kind.loss(rival.figures):
        return "too close to call"
    winner = min(ours, rival, key=lambda point: kind.loss(point.figures))
    return f"{winner.contender.name} is ahead" + ", at its higher cost" * bool(standings.overspent(winner))


def _short(cost: str) -> str:
    return "changes" if "changes" in cost else cost.replace("_", "-")

"""A comparison in words: its conditions, its result, and what to know before trusting it."""

from collections import defaultdict
from collections.abc import Iterator
from math import isnan

from aimd_lab.analysis.wording import counted, duration, listed, number
from aimd_lab.experiments.compare.comparison import Comparison
from aimd_lab.experiments.compare.fairness import unfairness
from aimd_lab.experiments.compare.standings import Ratio, ScoredSetting, Standings, ratio_of
from aimd_lab.experiments.compare.trials import Trial

_TIE = 0.02
"""Without an interval, two figures that differ by at most this share are too close to call."""
_COST_AMOUNTS = {
    "capacity": "and pays for {:.2f} times the capacity that it uses",
    "replica_seconds": "for {:,.0f} replica-seconds",
}
_COST_NAMES = {
    "capacity": "capacity",
    "rate_changes_per_worker_s": "rate changes",
    "replica_seconds": "replica-seconds",
}


def conditions(comparison: Comparison) -> str:
    scenario = comparison.scenario
    limits = [spec.max_rate for spec in scenario.worker_specs()]
    if scaling := scenario.scaling:
        spec = scaling.spec(scenario.replica_capacity())
        fleet = (
            f"{spec.min} to {spec.max} replicas that each serve {spec.capacity:.4g} requests a second and "
            f"take {spec.startup_s:g} s to start"
        )
    elif scenario.service:
        capacity = scenario.replica_capacity()
        fleet = f"{counted(len(limits), 'replica')} that each serve {capacity:,.4g} requests a second"
    else:
        fleet = counted(len(limits), "worker")
        if all(limits):
            fleet += f" that can serve {sum(filter(None, limits)):,.0f} requests a second in all"
        if scenario.actuation_delay:
            fleet += f", a delay of {scenario.actuation_delay:g} s on each change of rate"
    if scenario.client:
        fleet += f", a time-out of {scenario.client.timeout:g} s"
    seeds = counted(len(comparison.seeds), "seed")
    how = "Live and simulated" if comparison.live else "Simulated"
    load = f"{scenario.load.kind} load"
    if scenario.load.kind == "steps" and (rates := [rate for _, rate in scenario.load.steps or ()]):
        load = f"a load that steps between {min(rates):,g} and {max(rates):,g} requests a second"
    return f"{how}: {scenario.duration:,g} s of {load}, {fleet}, {seeds}."


def method(comparison: Comparison) -> list[str]:
    kind = comparison.kind
    lines = ["Figures are means over the seeds, and ± is a 95% interval. A ratio is to the first row."]
    if "time_outside_share" in kind.columns:
        lines.append(
            "Time outside is the share of the run in which some request had waited over "
            f"{comparison.target_s:g} s."
        )
    if "capacity" in kind.costs:
        lines.append("Capacity is the service rate paid for over the work served, so 1 wastes nothing.")
    tuning = ["No policy was tuned."]
    if comparison.of_stage("tuning"):
        aim = "highest goodput" if kind.more_is_better else "lowest p99"
        if kind.costs:
            aim += f" at no more than the cost of {comparison.reference[0].name} untuned"
        tuning = [
            f"Each tuned policy tried up to {counted(comparison.tries, 'setting')} on "
            f"{counted(len(comparison.tuning_seeds), 'other seed')}, for the {aim}."
        ]
    if kind.costs:
        margins = [f"{each.reported:.0%} in {_COST_NAMES[cost]}" for cost, each in kind.costs.items()]
        tuning.append(f"A cost counts as equal within {listed(margins)}.")
    return [" ".join(lines), " ".join(tuning)]


def findings(comparison: Comparison) -> list[str]:
    """The first is the answer. It names a winner only if the comparison is fair."""
    standings = comparison.standings()
    reasons = [each.reason for each in unfairness(comparison)]
    if not reasons and standings:
        is_untuned = not comparison.tries and any(one.knobs for one in comparison.contenders)
        return fair_findings(standings, is_untuned=is_untuned)
    answer = f"This comparison is not fair, so it names no winner: {listed(reasons)}."
    if standings is None:
        return [answer]
    return [f"{answer} {_subjects_result(standings)}", *_worth_of_the_parts(standings)]


def fair_findings(standings: Standings, *, is_untuned: bool = False) -> list[str]:
    subject = standings.subject
    other = standings.best_other
    answer = _subjects_result(standings)
    details: list[str] = []
    best = "With no tuning, the best of the others" if is_untuned else "The best of the others"
    if other and standings.kind.is_complete(subject.figures):
        answer += (
            f" {best}, {name_of(other)}, {_judgement(standings, other)}: "
            f"{_against_the_subject(standings, other)}."
        )
        details += _details(standings, other)
    elif other:
        answer += f" {best}, {name_of(other)}, has {_result(standings, other)}."
    return [answer, *details, *_worth_of_the_parts(standings), *_bounds(standings)]


def warnings(comparison: Comparison) -> list[str]:
    lines = [each.warning for each in unfairness(comparison)]
    reported = comparison.of_stage("listed", "tuned")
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


def _subjects_result(standings: Standings) -> str:
    subject = standings.subject
    who = name_of(subject)
    if standings.subject_is_users:
        options = subject.contender.options
        written = options.get("policy") or f"{options.get('admission')}/{options.get('allocation')}"
        if written == "aimd/tangent":
            written += " (the paper's)"
        who = f"Your scenario's policy, {written}," if who == "scenario" else f"Your policy, {who},"
        if not subject.is_tuned and any(rival.is_tuned for rival in standings.rivals):
            who += " untuned,"
    if not standings.kind.is_complete(subject.figures):
        return f"{who} left requests unserved, so it cannot be ranked."
    return f"{who} has {_result(standings, subject)}."


def _judgement(standings: Standings, other: ScoredSetting) -> str:
    subject = standings.subject
    loss = standings.kind.loss
    if _is_tie(ratio_of(subject, other, standings.kind.goal)) or loss(subject.figures) == loss(other.figures):
        return "is too close to call"
    if loss(other.figures) < loss(subject.figures):
        return "does better but costs more" if standings.overspent(other, subject) else "does better"
    return "does worse but costs less" if standings.overspent(subject, other) else "does worse"


def _against_the_subject(standings: Standings, entry: ScoredSetting) -> str:
    """Such as "300 ms, with 27% more capacity"."""
    subject = standings.subject
    differing = {*standings.overspent(entry, subject), *standings.overspent(subject, entry)}
    costs = [
        _cost_difference(cost, entry.figures[cost], subject.figures[cost])
        for cost in standings.kind.costs
        if cost in differing
    ]
    goal = _goal_value(standings, entry)
    if costs:
        return f"{goal}, with {listed(costs)}"
    return f"{goal}, at the same cost" if standings.kind.costs else goal


def _cost_difference(cost: str, amount: float, subjects: float) -> str:
    name = _COST_NAMES[cost]
    if not subjects > 0:
        return f"more {name}"
    if amount >= 2 * subjects:
        return f"{amount / subjects:,.1f} times the {name}"
    less = "less" if cost == "capacity" else "fewer"
    return f"{abs(amount / subjects - 1):.0%} {'more' if amount > subjects else less} {name}"


def _details(standings: Standings, other: ScoredSetting) -> Iterator[str]:
    subject = standings.subject
    yield from _ratio(standings, subject, other)
    if subject is standings.reference:
        if tuned := standings.tuned_reference:
            yield from _ratio(standings, tuned, other)
        if dearer := standings.dearer_rival:
            result = _against_the_subject(standings, dearer)
            yield f"Spending more can beat both. For example, {name_of(dearer)} has {result}."
    elif standings.overspent(other, subject):
        if cheap := standings.best_at_the_subjects_cost:
            yield (
                f"Of the settings that cost no more than your policy, the best is {name_of(cheap)}: "
                f"{_against_the_subject(standings, cheap)}."
            )
        yield (
            f"The others were held to the cost of {standings.reference.contender.name}, not to yours. "
            "To tune them to yours, give your policy as the first --policy, and do not give adaptive."
        )


def _ratio(standings: Standings, entry: ScoredSetting, other: ScoredSetting) -> Iterator[str]:
    ratio = ratio_of(entry, other, standings.kind.goal)
    if not isnan(ratio.value):
        spread = "" if isnan(ratio.low) else f" (95% interval: {ratio.low:,.2f} to {ratio.high:,.2f})"
        times = f"{ratio.value:,.2f} times the {_goal(standings)}"
        is_users = entry is standings.subject and standings.subject_is_users
        yield f"{'Your policy' if is_users else name_of(entry)} has {times} of {name_of(other)}{spread}."


def _worth_of_the_parts(standings: Standings) -> Iterator[str]:
    """Only where the policy that the parts were taken from is the one that the report is about."""
    whole = standings.tuned_reference or standings.reference
    if whole.contender.role != "ours" or standings.subject is not standings.reference:
        return
    parts = []
    for entry in standings.ablations:
        if standings.kind.is_complete(entry.figures):
            part = f"{entry.contender.without} {ratio_of(entry, whole, standings.kind.goal).value:.2f}"
            parts.append(f"{part} (at a higher cost)" if standings.overspent(entry) else part)
    if parts:
        yield f"Removing a part of {name_of(whole)} multiplies its {_goal(standings)} by: {', '.join(parts)}."


def _bounds(standings: Standings) -> Iterator[str]:
    for bound in standings.bounds:
        if standings.kind.is_complete(bound.figures):
            yield (
                f"{bound.contender.name} knows every arrival in advance, as no real policy can. "
                f"It has {_result(standings, bound)}."
            )


def _goal(standings: Standings) -> str:
    return "goodput" if standings.kind.more_is_better else "p99"


def _goal_value(standings: Standings, entry: ScoredSetting) -> str:
    value = entry.figures[standings.kind.goal]
    return f"{number(value)} a second" if standings.kind.more_is_better else duration(value)


def _result(standings: Standings, entry: ScoredSetting) -> str:
    """With its main cost. The number of rate changes is left to the table."""
    goal = "a goodput (answers in time)" if standings.kind.more_is_better else "a p99 response time"
    costs = [text.format(entry.figures[c]) for c, text in _COST_AMOUNTS.items() if c in standings.kind.costs]
    return ", ".join([f"{goal} of {_goal_value(standings, entry)}", *costs])


def _is_tie(ratio: Ratio) -> bool:
    return abs(ratio.value - 1) <= _TIE if isnan(ratio.low) else ratio.low <= 1 <= ratio.high

"""An autoscaler's tuning as a document: what to change, what that saves, and whether it holds."""

from math import inf, isnan, nan
from typing import Any

from aimd_lab.analysis.replicas import cost_at
from aimd_lab.analysis.wording import counted, duration, listed, money, number
from aimd_lab.experiments.tuning.candidates import Candidate
from aimd_lab.experiments.tuning.knobs import scaler_traits
from aimd_lab.experiments.tuning.measures import stretches_of
from aimd_lab.experiments.tuning.scaler import ScalerTuner
from aimd_lab.experiments.tuning.target import LatencyTarget, Performance
from aimd_lab.experiments.tuning.traffic import DAY_S
from aimd_lab.report.document import Block, Document, Target, TitledTable
from aimd_lab.report.many_runs.scaler_tuning_plots import tuning_plots
from aimd_lab.report.many_runs.table import Measure, RunsRow, measure_of, table_of_runs
from aimd_lab.report.tables import Table
from aimd_lab.scenarios.fit_error import cautious_fit

_MOST_SHOWN = 8
_OFTEN_AT_MINIMUM = 0.05
_MONTH_S = 30 * DAY_S


def ranked(tuner: ScalerTuner) -> list[Candidate]:
    """The chosen one, then the others that meet the target by cost, then the rest by latency."""
    best = tuner.best

    def place(one: Candidate) -> tuple[bool, bool, bool, float]:
        within = one.latency_s <= tuner.target.latency_s
        return one is not best, not one.runs, not within, one.cost if within else one.latency_s

    return sorted(tuner.tried, key=place)


def setting_row(tuner: ScalerTuner, one: Candidate) -> dict[str, Any]:
    """Its figures are of the traffic that was tuned on, unless their names say otherwise."""
    row = {
        "policy": one.policy,
        "setting": one.label,
        "seeds": len(one.runs),
        **_figures(tuner, one.tuned_on),
        "scaling_changes": one.runs.mean.get("scaling_changes", nan) if one.runs else nan,
        "judged_s": one.latency_s,
        "meets": bool(one.runs) and one.latency_s <= tuner.target.latency_s,
    }
    if one.runs and tuner.traffic.has_held_out:
        row |= {f"held_out_{name}": value for name, value in _figures(tuner, one.held_out).items()}
    return row


def saving(tuner: ScalerTuner, best: Candidate) -> dict[str, float | None]:
    """Against the scenario as given: on the held-out traffic, or on all of it if none was held out."""
    given, tuned = (_reported(tuner, one) for one in (tuner.given, best))
    saved = given.replica_seconds - tuned.replica_seconds
    price = tuner.given.scenario.price
    return {
        "seconds": tuned.seconds,
        "replica_seconds": saved,
        "share": saved / given.replica_seconds if given.replica_seconds else None,
        "money": None if price is None else cost_at(price, saved),
        "money_in_30_days": None if price is None else cost_at(price, saved) * _MONTH_S / tuned.seconds,
    }


def holds_on_held_out(tuner: ScalerTuner, one: Candidate) -> bool:
    return _reported(tuner, one).latency_s <= tuner.target.latency_s


def why_none(tuner: ScalerTuner) -> str:
    nearest = tuner.nearest
    missed = f"no setting tried gives {target_in_words(tuner.target)}"
    if nearest.latency_s == inf:
        return f"{missed}: each left requests unserved; raise scaling.max, or the client's timeout"
    advice = "raise the target or scaling.max, or cut the start-up"
    if tuner.target.interval_s:
        advice += ", or let more intervals miss it with --outside"
    elif nearest.scenario.workers[0].count < nearest.scenario.scaling_spec().min:
        advice += ", or start the run with more [[workers]]"
    best = f"the best gave {duration(nearest.latency_s)}, with {nearest.policy} {nearest.label}"
    return f"{missed}: {best}; {advice}"


def target_in_words(target: LatencyTarget) -> str:
    words = f"a {target.metric} response time of {duration(target.latency_s)}"
    if target.interval_s is None:
        return words
    if not target.outside:
        return f"{words} in every {_interval(target.interval_s)}"
    return f"{words} in {100 * (1 - target.outside):.6g}% of the {_interval(target.interval_s)}s"


def _interval(seconds: float) -> str:
    named = {60.0: "minute", 3600.0: "hour", float(DAY_S): "day"}
    size = f"{seconds:g}-second" if seconds % 60 else f"{seconds / 60:g}-minute"
    return named.get(seconds, f"{size} interval")


def span(seconds: float) -> str:
    for unit, size_s in (("day", DAY_S), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * size_s or seconds == size_s:
            return f"{seconds / size_s:,.3g} {unit}{'' if seconds == size_s else 's'}"
    return f"{seconds:.3g} s"


def tuning_document(tuner: ScalerTuner) -> Document:
    best = tuner.best
    shown = best or tuner.nearest
    sides = TitledTable("Your settings beside the tuned ones", _side_by_side(tuner, shown), _method(tuner))
    tables = [sides]
    if tuner.space.manifest and best and best.changes:
        tables.insert(0, _changes(tuner, best))
    elif not tuner.space.manifest:
        tables.insert(0, _settings(tuner, _MOST_SHOWN))
    first_plot, *other_plots = tuning_plots(tuner, shown)
    changes = tables[:1] if tuner.space.manifest and len(tables) > 1 else []
    body: list[Block] = [first_plot, *changes, sides, *other_plots, _settings(tuner, len(tuner.tried))]
    of_runs = (warning for run in shown.runs for warning in run.warnings())
    notes = tuner.space.manifest.notes_on(best.changes) if tuner.space.manifest and best else []
    return Document(
        title="An autoscaler's settings",
        findings=_findings(tuner, best) if best else [f"N{why_none(tuner)[1:]}."],
        targets=_targets(tuner, shown),
        warnings=list(dict.fromkeys([*notes, *tuner.warnings, *of_runs])),
        summary=tables,
        body=body,
    )


def _findings(tuner: ScalerTuner, best: Candidate) -> list[str]:
    tried = counted(len(tuner.tried), "setting")
    chosen = f"The cheapest of {tried} to give {target_in_words(tuner.target)}: {best.policy} {best.label}."
    lines = [_answer(tuner, best), chosen]
    starts_with = best.scenario.workers[0].count
    if tuner.space.manifest and starts_with != tuner.space.replicas_given:
        lines.append(f"Its run starts with {counted(starts_with, 'replica')}, as a running cluster would.")
    return lines + _about_the_minimum(tuner, best)


def _about_the_minimum(tuner: ScalerTuner, best: Candidate) -> list[str]:
    """If the user's own minimum often decides the count, and nothing lower was tried."""
    least = tuner.given.scenario.scaling_spec().min
    if least <= 1 or scaler_traits(best.policy).count_option != "min":
        return []
    if any(one.scenario.scaling_spec().min < least for one in tuner.tried):
        return []
    replicas = stretches_of(next(iter(best.runs)))[0].interval_replicas
    share = sum(count < least + 0.01 for count in replicas) / len(replicas)
    if share < _OFTEN_AT_MINIMUM:
        return []
    return [
        f"For {_percent(share)} of the time, these settings run only your minimum of {least} replicas. It "
        f"was not lowered, since it may be there for availability. To try fewer, tune the result again with "
        f"--vary min=1..{least}."
    ]


def _answer(tuner: ScalerTuner, best: Candidate) -> str:
    rest = span(tuner.traffic.duration_s - tuner.traffic.split_s)
    held_out = f"the last {rest} of the traffic, which the search did not see"
    holds = holds_on_held_out(tuner, best)
    if best is tuner.given:
        if holds:
            return "Keep your settings: they meet the target, and no others that were tried meet it for less."
        return f"Your settings miss the target on {held_out}. Before that, no others met it for less."
    change = _cost_change(tuner, best)
    if not holds:
        yours = "Yours meet it there" if holds_on_held_out(tuner, tuner.given) else "Yours miss it there too"
        return (
            f"The tuned settings miss the target on {held_out}. Do not rely on them. "
            f"{yours}, and the tuned ones {change}."
        )
    where = f" on {held_out}" if tuner.traffic.has_held_out else ""
    if tuner.meets(tuner.given) and holds_on_held_out(tuner, tuner.given):
        return f"The tuned settings {change}. They {_what_they_set(best)}meet your target{where}."
    given = tuner.given
    by_itself = given.tuned_on.latency_s > tuner.target.latency_s or not holds_on_held_out(tuner, given)
    yours = (
        "Your settings miss the target" if by_itself else "Your settings leave no margin for the fit's error"
    )
    return f"{yours}. The tuned ones {_what_they_set(best)}meet the target{where}. They {change}."


def _what_they_set(best: Candidate) -> str:
    """Such as "set minReplicas to 3, and "."""
    settings = [f"{one.field.name} to {one.new}" for one in best.changes]
    return f"set {listed(settings)}, and " if settings else ""


def _cost_change(tuner: ScalerTuner, best: Candidate) -> str:
    saved = saving(tuner, best)
    if (share := saved["share"]) is None:
        return f"use {_reported(tuner, best).replica_seconds:,.0f} replica-seconds, where yours use none"
    if isnan(share):
        return "cannot be compared with yours in cost, since a run was stopped"
    if abs(share) < 0.005:
        return "cost about the same as yours"
    words = f"cost {abs(share):.0%} {'less' if share > 0 else 'more'} than yours"
    if saved["money"] is None or saved["money_in_30_days"] is None:
        return words
    amount = f"{money(abs(saved['money']))} in {span(_reported(tuner, best).seconds)}"
    if tuner.traffic.duration_s >= DAY_S:
        amount = f"{money(abs(saved['money_in_30_days']))} in 30 days"
    return f"{words}: at your price, {'a saving' if share > 0 else 'a rise'} of {amount}"


def _targets(tuner: ScalerTuner, one: Candidate) -> list[Target]:
    target = tuner.target

    def judged(where: str, found: Performance) -> Target:
        was = "It had no bound" if found.overall_s == inf else f"It was {duration(found.overall_s)}"
        if target.interval_s:
            missed = _percent(found.outside_share) if found.outside_share else "none"
            was += (
                f" overall, and over the target in {missed} of them. The worst had {_latency(found.worst_s)}"
            )
        elif found.overall_s == inf:
            was += ", since requests were left unserved"
        return Target(f"{target_in_words(target)}{where}. {was}.", found.latency_s <= target.latency_s)

    targets = [
        judged(", on the traffic that was tuned on" if tuner.traffic.has_held_out else "", one.tuned_on)
    ]
    if one.cautious_runs:
        slower = ", with the margin: a service as slow as the error of its profile allows"
        targets.append(judged(slower, one.with_margin))
    if one.runs and tuner.traffic.has_held_out:
        targets.append(judged(", on the rest, which was held out", one.held_out))
    return targets


def _method(tuner: ScalerTuner) -> list[str]:
    notes = []
    if tuner.traffic.has_held_out:
        first = span(tuner.traffic.split_s)
        notes.append(f"The search saw only the first {first} of the traffic. The saving is that of the rest.")
    else:
        notes.append(
            "The search saw all of this traffic. To check on traffic that it has not, add --hold-out 0.3."
        )
    if len(tuner.seeds) > 1:
        notes.append(f"Latency is the worst of {len(tuner.seeds)} seeds, and cost is their mean.")
    if tuner.has_margin:
        notes.append(_about_the_margin(tuner))
    elif tuner.given.scenario.service:
        notes.append("There is no margin for error, since [service] has no `fit`. `aimd profile` writes one.")
    if tuner.given.scenario.price is None:
        notes.append("For the cost in money, give [scaling] price: that of one replica for an hour.")
    return notes


def _about_the_margin(tuner: ScalerTuner) -> str:
    service = tuner.given.scenario.service
    assert service is not None
    note = "The margin is for latency: the service is made slower, to the end of its profile's 95% interval."
    if cautious_fit(service).cpu < service.cpu:
        note += (
            " It also uses less CPU, so an autoscaler that reads CPU starts too few replicas, and those rows"
            " may cost less."
        )
    return (
        f"{note} Expect the cost of the rows without the margin. It does not cover an error in the slowest "
        "requests alone: `aimd simulate --require p99_high=…` does."
    )


def _changes(tuner: ScalerTuner, best: Candidate) -> TitledTable:
    assert tuner.space.manifest is not None
    rows = [
        [one.field.name, "not set" if one.old is None else str(one.old), str(one.new)] for one in best.changes
    ]
    return TitledTable(f"Changes to {tuner.space.manifest.path.name}", Table(["field", "from", "to"], rows))


def _side_by_side(tuner: ScalerTuner, shown: Candidate) -> Table:
    named = {"as given": tuner.given} | (
        {} if shown is tuner.given else {"tuned" if tuner.best else "nearest": shown}
    )
    first = "tuned on" if tuner.traffic.has_held_out else "all"
    parts = [(first, name, one.tuned_on) for name, one in named.items()]
    parts += [
        (f"{first}, with margin", name, one.with_margin) for name, one in named.items() if one.cautious_runs
    ]
    if tuner.traffic.has_held_out:
        parts += [("held out", name, one.held_out) for name, one in named.items() if one.runs]
    rows = [RunsRow([part, name], _figures(tuner, found)) for part, name, found in parts]
    return table_of_runs(["traffic", "settings"], _columns(tuner), rows)


def _settings(tuner: ScalerTuner, most: int) -> TitledTable:
    columns = _columns(tuner)
    if tuner.target.interval_s or tuner.has_margin:
        columns["judged_s"] = Measure("judged by ms", 1000, ",.1f")
    rows = [
        RunsRow([one.policy, one.label + ("" if one.runs else " (estimated)")], setting_row(tuner, one))
        for one in ranked(tuner)[:most]
    ]
    heading = "Every setting that was tried" if most >= len(tuner.tried) else "The best settings"
    notes = []
    if tuner.sample:
        notes.append(f"An estimate is from a sample of {span(tuner.sample.seconds)}, with its hardest parts.")
    return TitledTable(heading, table_of_runs(["policy", "setting"], columns, rows), notes)


def _figures(tuner: ScalerTuner, found: Performance) -> dict[str, float]:
    figures = {f"{tuner.target.metric}_s": found.overall_s}
    if tuner.target.interval_s:
        figures["outside_share"] = found.outside_share
    figures["mean_replicas"] = found.replica_seconds / found.seconds
    figures["replica_seconds"] = found.replica_seconds
    if (price := tuner.given.scenario.price) is not None:
        figures["cost"] = cost_at(price, found.replica_seconds)
    return figures


def _columns(tuner: ScalerTuner) -> dict[str, Measure]:
    own = {
        "outside_share": Measure("intervals over %", 100, ".2f"),
        "mean_replicas": Measure("mean replicas", form=number),
        "cost": Measure("cost", form=money),
    }
    return {name: own.get(name) or measure_of(name) for name in _figures(tuner, tuner.given.tuned_on)}


def _reported(tuner: ScalerTuner, one: Candidate) -> Performance:
    return one.held_out if tuner.traffic.has_held_out else one.tuned_on


def _latency(seconds: float) -> str:
    return "no bound, since requests were left unserved" if seconds == inf else duration(seconds)


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"

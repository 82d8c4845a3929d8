"""The three kinds of comparison: who contends, what counts as better, and what must be equal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf, log
from typing import NamedTuple, Protocol

from aimd_lab.experiments.compare.contenders import Contender, KindName, parse_contender
from aimd_lab.experiments.compare.presets import balancers, overload, rates, scalers
from aimd_lab.experiments.running.tasks import Figures
from aimd_lab.scenarios.plan import resolve_scaling
from aimd_shared.errors import SettingError, shown, suggest
from aimd_shared.scenario import Scenario
from aimd_shared.scenario.workers import DEFAULT_ALPHA, DEFAULT_BETA


class Presets(Protocol):
    """A module of `presets`."""

    @property
    def FORM(self) -> str: ...

    @property
    def LIVE(self) -> Sequence[str]: ...

    def presets(self, scenario: Scenario) -> list[Contender]: ...

    def unlisted(self, scenario: Scenario, name: str) -> Contender | None: ...

    def own(self, scenario: Scenario) -> Contender: ...


class CostAllowance(NamedTuple):
    """By what share a cost may exceed the reference's and still count as equal."""

    in_tuning: float
    reported: float
    """Wider, since a setting that was just inside the limit on one seed may be just outside on others."""


@dataclass(frozen=True)
class ComparisonKind:
    name: KindName
    title: str
    presets: Presets
    goal: str
    """The figure by which contenders are ranked."""
    costs: Mapping[str, CostAllowance]
    columns: Sequence[str]

    @property
    def more_is_better(self) -> bool:
        return self.goal == "goodput"

    def is_complete(self, figures: Figures) -> bool:
        """Whether a run can be ranked. Latency omits unserved requests, so a run with any cannot be by it."""
        return abs(figures.get(self.goal, inf)) < inf and (self.more_is_better or not figures["unserved"])

    def loss(self, figures: Figures) -> float:
        if not self.is_complete(figures):
            return inf
        return -figures[self.goal] if self.more_is_better else log(max(figures[self.goal], 1e-9))

    def excesses(self, figures: Figures, budget: Figures, *, in_tuning: bool = False) -> list[float]:
        """A number for each cost, which is above zero if that cost is over the budget and its allowance."""
        return [
            log(max(figures[cost], 1e-9) / max(budget[cost], 1e-9))
            - log(1 + (allowance.in_tuning if in_tuning else allowance.reported))
            for cost, allowance in self.costs.items()
        ]


_LATENCY = ("p50_s", "p99_s", "time_outside_share")
_SPENDING = CostAllowance(0.01, 0.03)
KINDS = {
    kind.name: kind
    for kind in (
        ComparisonKind(
            "rates",
            "Policies compared",
            rates,
            "p99_s",
            {"capacity": _SPENDING, "rate_changes_per_worker_s": CostAllowance(0.1, 0.25)},
            (*_LATENCY, "capacity", "rate_changes_per_worker_s"),
        ),
        ComparisonKind(
            "scaling",
            "Autoscalers compared",
            scalers,
            "p99_s",
            {"replica_seconds": _SPENDING},
            (*_LATENCY, "replica_seconds", "scaling_changes"),
        ),
        ComparisonKind(
            "overload",
            "Overload policies compared",
            overload,
            "goodput",
            {},
            ("goodput", "refused_share", "expired_share", "wasted_work_share", "p50_s", "p99_s"),
        ),
    )
}


def kind_of(scenario: Scenario, name: str | None) -> ComparisonKind:
    usual = "overload" if scenario.client or scenario.overload else "scaling" if scenario.scaling else "rates"
    kind = next((kind for kind in KINDS.values() if kind.name == (name or usual)), None)
    if kind is None:
        raise SettingError(f"--kind cannot be {shown(name)}; {suggest(str(name), KINDS)}")
    if kind.name == "scaling" and not scenario.scaling:
        raise SettingError("to compare scalers, give the scenario a [scaling] table")
    if kind.name == "overload" and not scenario.client:
        raise SettingError("goodput needs a time-out: give the scenario a [client] table with a timeout")
    if kind.name == "rates" and scenario.service and not scenario.traits().allocation.paces:
        kind = replace(kind, title="Load balancers compared", presets=balancers, costs={}, columns=_LATENCY)
    if kind.name != "overload" and scenario.client:
        # Latency would leave out the requests that expired, and so reward the policy that loses most.
        return replace(kind, goal="goodput", columns=(*KINDS["overload"].columns, *kind.columns[3:]))
    return kind


def on_equal_terms(scenario: Scenario, kind: ComparisonKind) -> Scenario:
    """The scenario with its manifest read and its bounds and capacity written out, so all share them."""
    scenario = resolve_scaling(scenario)[0]
    # Some contenders need an α and a β, which the scenario's own policies may not.
    usual = {"alpha": DEFAULT_ALPHA, "beta": DEFAULT_BETA}
    if any(group.alpha is None or group.beta is None for group in scenario.workers):
        scenario = scenario.with_changes(workers=[usual | group.model_dump() for group in scenario.workers])
    if kind.name != "scaling" or not scenario.scaling:
        return scenario
    if (capacity := scenario.replica_capacity()) == inf:
        raise SettingError("to compare scalers, give the workers a max_rate: what one replica can serve")
    spec = scenario.scaling.spec(capacity)
    template, *others = (group.model_dump() for group in scenario.workers)
    if not scenario.service:
        template["max_rate"] = capacity
    return scenario.with_changes(
        scaling=scenario.scaling.model_dump() | {"min": spec.min, "max": spec.max},
        workers=[template, *others],
    )


def choose_contenders(
    scenario: Scenario, kind: ComparisonKind, texts: Sequence[str], *, live: bool = False
) -> list[Contender]:
    """Those that `texts` name, or else every preset. Live runs are slow, so their presets are not swept."""
    presets = {preset.name: preset for preset in kind.presets.presets(scenario)}
    if live:
        presets = {name: replace(preset, swept={}, default=None) for name, preset in presets.items()}
    own = kind.presets.own(scenario)
    if texts:
        known = presets | {own.name: own}
        chosen = [
            parse_contender(text, known, partial(kind.presets.unlisted, scenario), kind.presets.FORM)
            for text in dict.fromkeys(texts)
        ]
        if live and any(contender.role == "bound" for contender in chosen):
            raise SettingError("foresight can only be simulated; leave it out, or --live")
        return chosen
    limited = scenario.total_rate_limit() < inf
    usable = [name for name, preset in presets.items() if limited or not preset.needs_max_rate]
    names = kind.presets.LIVE if live else usable
    chosen = [presets[name] for name in names if name in presets]
    return chosen if any(own.options == preset.options for preset in chosen) else [own, *chosen]

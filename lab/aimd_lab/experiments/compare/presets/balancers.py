"""Load balancers in front of a service's replicas. The replicas are the same for all, and so is the cost."""

from aimd_lab.experiments.compare.contenders import Contender, pair_of
from aimd_lab.experiments.compare.presets import rates
from aimd_shared.scenario import Scenario

FORM = rates.FORM
LIVE = ("random", "round-robin", "shortest-queue", "pull")
_BALANCERS = {
    "random": "as kube-proxy",
    "sticky": "at random for each connection",
    "round-robin": "each replica in turn",
    "two-choices": "the less busy of two replicas",
    "shortest-queue": "the least busy replica",
    "pull": "one shared queue",
}


def presets(scenario: Scenario) -> list[Contender]:
    """The scenario's own balancer is first, so that the others are measured against it."""
    found = [
        Contender(name, {"admission": name, "allocation": scenario.allocation}, about=about)
        for name, about in _BALANCERS.items()
    ]
    found.append(
        Contender("paper", {"admission": "aimd", "allocation": "tangent"}, about="with its pace in front")
    )
    return sorted(found, key=lambda contender: contender.options != pair_of(scenario))


def unlisted(scenario: Scenario, name: str) -> Contender | None:
    paced = {preset.name: preset for preset in rates.presets(scenario)}
    return paced.get(name) or rates.unlisted(scenario, name)


def own(scenario: Scenario) -> Contender:
    return rates.own(scenario)

"""Overload policies. Each is compared in front of the scenario's own admission and allocation policies."""

from dataclasses import replace
from math import inf

from aimd_lab.experiments.compare.contenders import Contender
from aimd_shared.control import SearchContext
from aimd_shared.control.overload.queue_limit import served_in_time
from aimd_shared.control.registry import search_ranges
from aimd_shared.scenario import Scenario
from aimd_shared.scenario.overload import Overload

FORM = "module:Class"
LIVE = ("deadline", "none", "queue-limit", "codel", "concurrency")


def presets(scenario: Scenario) -> list[Contender]:
    context = _context(scenario)
    first_limit = max(round(0.7 * served_in_time(context)), 1)
    first_concurrency = {"latency": 0.75 * context.latency_s, "backoff": 0.9}
    return [
        replace(_contender("deadline", context), role="ours"),
        _contender("none", context),
        replace(_contender("queue-limit", context), starts=[{"limit": first_limit}]),
        _contender("codel", context),
        replace(_contender("concurrency", context), starts=[first_concurrency]),
    ]


def unlisted(scenario: Scenario, name: str) -> Contender | None:
    return _contender(name, _context(scenario)) if ":" in name else None


def own(scenario: Scenario) -> Contender:
    overload = scenario.overload or Overload()
    return Contender("scenario", {"policy": overload.policy, **overload.options})


def rate_limit(scenario: Scenario) -> float:
    """The requests a second that the workers can serve, or 0 if that is unlimited or changes in the run."""
    limit = scenario.total_rate_limit()
    return 0.0 if scenario.scaling or scenario.events or limit == inf else limit


def _context(scenario: Scenario) -> SearchContext:
    assert scenario.client is not None
    return SearchContext(capacity=rate_limit(scenario) or inf, latency_s=float(scenario.client.timeout))


def _contender(policy: str, context: SearchContext) -> Contender:
    return Contender(policy, {"policy": policy}, knobs=search_ranges("overload", policy, context))

"""Makes the arrays of a compiled simulation from its scenario, and enlarges them."""

from math import ceil, inf

import numpy as np

from aimd_lab.drivers.simulated.compiled import state as layout
from aimd_lab.drivers.simulated.compiled.state import CONNECTION, ENTRY, LIST, NONE, REPLICA, Records, State
from aimd_shared.control.admission.balancer import FULL_AFTER_S
from aimd_shared.control.admission.random_choice import StickyAdmission
from aimd_shared.control.queue.cores import THROTTLE_PERIOD_S
from aimd_shared.scenario import Scenario

_BALANCERS = {
    "random": layout.RANDOM,
    "sticky": layout.STICKY,
    "round-robin": layout.ROUND_ROBIN,
    "shortest-queue": layout.SHORTEST_QUEUE,
    "two-choices": layout.TWO_CHOICES,
    "pull": layout.PULL,
}
_DRAW_AT_RANDOM = (layout.RANDOM, layout.STICKY, layout.TWO_CHOICES)
_FIRST_ROWS = 4


def new_state(scenario: Scenario) -> State:
    """With no request and no replica."""
    assert scenario.service
    service = scenario.service.spec()
    balancer = scenario.admission_policy()
    sticky = balancer if isinstance(balancer, StickyAdmission) else None
    settings = {
        "slots": service.slots,
        "cpu_s": service.cpu_s,
        "pause_s": service.mean_s - service.cpu_s,
        "network_s": service.network_s,
        "whole_cores": ceil(service.cores),
        "quota_s": service.cores * THROTTLE_PERIOD_S if service.cores % 1 else inf,
        "timeout_s": scenario.client.timeout if scenario.client else inf,
        "balancer": _BALANCERS[scenario.admission],
        "full_at": balancer.traits.prefetch or service.capacity * FULL_AFTER_S,
        "lifetime_s": sticky.lifetime_s if sticky else inf,
    }
    run = np.zeros(1, layout.RUN)
    for name, value in settings.items():
        run[name] = value
    requests = np.zeros(1, layout.REQUEST)
    requests["arrived"] = inf
    # Only a balancer that draws has any numbers here. This one counts as used.
    run["next_draw"] = draws = int(settings["balancer"] in _DRAW_AT_RANDOM)
    return State(
        run=run,
        requests=requests,
        dispatcher=_empty_lists(2),
        connections=np.zeros(sticky.connections if sticky else 0, CONNECTION),
        draws=np.zeros(draws),
        **_for_replicas(_FIRST_ROWS, service.slots),
    )


def with_more_replicas(state: State) -> State:
    """With twice as many rows."""
    rows = len(state.replicas)
    larger = state._replace(**_for_replicas(2 * rows, state.pausing.shape[1]))
    for name in ("replicas", "waiting", "answering", "candidates", "observed"):
        getattr(larger, name)[:rows] = getattr(state, name)
    for name in ("computing", "pausing"):
        # A service may have thousands of slots, which take no memory until they are written to.
        used = state.replicas[name].max()
        getattr(larger, name)[:rows, :used] = getattr(state, name)[:, :used]
    # Each tournament becomes the left half of one with another round.
    larger.rankings[:, 1] = state.rankings[:, 1]
    for width in (1 << level for level in range(rows.bit_length())):
        larger.rankings[:, 2 * width : 3 * width] = state.rankings[:, width : 2 * width]
    return larger


def _for_replicas(rows: int, slots: int) -> dict[str, Records]:
    replicas = np.zeros(rows, REPLICA)
    replicas["due_at"] = inf
    rankings = np.zeros((3, 2 * rows), ENTRY)
    rankings["key"] = inf
    return {
        "replicas": replicas,
        "computing": np.zeros((rows, slots), ENTRY),
        "pausing": np.zeros((rows, slots), ENTRY),
        "waiting": _empty_lists(rows),
        "answering": _empty_lists(rows),
        "rankings": rankings,
        "candidates": np.zeros(rows, np.int64),
        "observed": np.zeros(rows, np.int64),
        "seen_counts": np.zeros((2, rows), np.int64),
        "seen_amounts": np.zeros((2, rows)),
    }


def _empty_lists(count: int) -> Records:
    return np.array([(NONE, NONE)] * count, LIST)

"""Drives the services' own control classes in virtual time, one whole request at a time."""

from aimd_lab.drivers.simulated.cluster import SimulatedCluster
from aimd_lab.drivers.simulated.loop import run_to_the_end
from aimd_lab.runs.run import Replicas, Run
from aimd_lab.scenarios.plan import Plan

MAX_DRAIN_S = 86_400.0
"""A policy that leaves requests waiting this long after the last arrival has stranded them."""


def run_simulated(plan: Plan, *, probes: bool = True, drain_s: float = MAX_DRAIN_S) -> Run:
    """The same plan, seed included, gives the same records. Probes and the drain are most of a short run.

    The requests are compact, and not to be written to. `Run.for_users` gives plain ones.
    """
    scenario, cluster = plan.scenario, SimulatedCluster(plan)
    run_to_the_end(cluster, scenario.duration, scenario.duration + drain_s, probes)
    return Run(
        mode="simulated",
        scenario=scenario,
        duration_s=scenario.duration,
        requests=cluster.requests.take_table(),
        cycles=cluster.log.take_cycles(),
        admission=scenario.admission,
        allocation=scenario.allocation,
        recorded_traits=scenario.traits(),
        warnings=list(plan.warnings),
        rates=cluster.log.take_rates(),
        probes=cluster.log.probes(),
        replicas=Replicas.from_rows(cluster.autoscaler.rows if cluster.autoscaler else ()),
    )

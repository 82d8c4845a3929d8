"""The simulator. It runs the same policies and queues as the live services, on a virtual clock."""

from aimd_lab.drivers.simulated.cluster import SimulatedCluster
from aimd_lab.drivers.simulated.loop import run_to_the_end
from aimd_lab.drivers.simulated.own_policies import running_own_policies
from aimd_lab.runs.run import Replicas, Run
from aimd_lab.scenarios.plan import Plan

MAX_DRAIN_S = 86_400.0
"""A policy that leaves requests waiting this long after the last arrival has stranded them."""


def run_simulated(plan: Plan, *, probes: bool = True, drain_s: float = MAX_DRAIN_S) -> Run:
    """The same plan, seed included, gives the same records.

    A search can save most of a short run's time by turning `probes` off and cutting `drain_s`.
    The columns of the requests may share memory, so do not write to them. `Run.for_users` copies them.
    """
    scenario = plan.scenario
    with running_own_policies(scenario):
        cluster = SimulatedCluster(plan)
        run_to_the_end(cluster, scenario.duration, scenario.duration + drain_s, probes)
        traits = scenario.traits()
    return Run(
        mode="simulated",
        scenario=scenario,
        duration_s=scenario.duration,
        requests=cluster.requests.take_table(),
        cycles=cluster.log.take_cycles(),
        admission=scenario.admission,
        allocation=scenario.allocation,
        recorded_traits=traits,
        serving="service" if scenario.service else "paced",
        warnings=list(plan.warnings),
        starts_at=plan.schedule.starts_at,
        rates=cluster.log.take_rates(),
        probes=cluster.log.probes(),
        replicas=Replicas.from_rows(cluster.autoscaler.rows if cluster.autoscaler else ()),
    )

"""One setting of an autoscaler, with all that its runs have shown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from aimd_lab.experiments.running.tasks import RunSummary
from aimd_lab.experiments.seeds import Replications
from aimd_lab.experiments.tuning.measures import stretches_of
from aimd_lab.experiments.tuning.target import LatencyTarget, Performance, Stretch
from aimd_lab.scenarios.manifests.editing import FieldChange
from aimd_shared.scenario import Scenario

AS_GIVEN = "as given"


@dataclass(eq=False)
class Candidate:
    scenario: Scenario
    label: str
    target: LatencyTarget
    changes: Sequence[FieldChange] = ()
    """To the user's manifest."""
    runs: Replications = field(default_factory=Replications)
    """Of all the traffic, with the service as it was fitted."""
    cautious_runs: Replications = field(default_factory=Replications)
    """With the service at the bad end of its fit's error."""
    by_window: dict[int, Stretch] = field(default_factory=dict)
    """Its runs on a sample of long traffic."""
    estimate: Performance | None = None
    """From those."""

    @property
    def policy(self) -> str:
        return (self.scenario.scaling and self.scenario.scaling.policy) or ""

    @property
    def tuned_on(self) -> Performance:
        """On the part of the traffic that is tuned on. It is the estimate if there was no full run."""
        return self.estimate if self.estimate and not self.runs else self._over_seeds(self.runs, 0)

    @property
    def held_out(self) -> Performance:
        """Only the report may read this."""
        return self._over_seeds(self.runs, 1)

    @property
    def with_margin(self) -> Performance:
        return self._over_seeds(self.cautious_runs, 0)

    @property
    def latency_s(self) -> float:
        """The worst that the search has seen."""
        return max(self.tuned_on.latency_s, self.with_margin.latency_s if self.cautious_runs else 0.0)

    @property
    def cost(self) -> float:
        return self.tuned_on.replica_seconds

    def _over_seeds(self, runs: Iterable[RunSummary], part: int) -> Performance:
        """The worst seed's latency, and the mean cost."""
        each = [self.target.performance([stretches_of(run)[part]]) for run in runs]
        worst = max(each, key=lambda performance: performance.latency_s)
        return worst._replace(replica_seconds=sum(one.replica_seconds for one in each) / len(each))

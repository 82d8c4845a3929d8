"""The checker: its own account of what was acknowledged, set against what the store says."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

EXPIRED = "expired"
"""Stands for the result of a job that failed at its deadline, and no earlier."""


@dataclass(frozen=True)
class Findings:
    acknowledged: int
    lost: list[str]
    """No record, or no stored result that an execution of this very job gave."""
    two_results: list[str]
    """More than one record, or a stored result that changed."""
    executed_again: int
    expired: int

    @property
    def sound(self) -> bool:
        return not self.lost and not self.two_results

    def __str__(self) -> str:
        culprits = "".join(
            f"\n{title}: {', '.join(ids[:10])}"
            for title, ids in (("lost", self.lost), ("two results", self.two_results))
            if ids
        )
        return (
            f"{self.acknowledged:,} jobs acknowledged: {len(self.lost):,} lost, {len(self.two_results):,} "
            f"with two results, {self.executed_again:,} executed more than once, "
            f"{self.expired:,} expired{culprits}"
        )


@dataclass
class Ledger:
    acknowledged: list[str] = field(default_factory=list)
    with_deadline: set[str] = field(default_factory=set)
    records: Counter[str] = field(default_factory=Counter)
    first_results: dict[str, str | None] = field(default_factory=dict)
    """What the store held for each job just after its first record appeared."""

    def note_record(self, job_id: str, result: str | None) -> None:
        self.records[job_id] += 1
        self.first_results.setdefault(job_id, result)

    def check(self, stored: Mapping[str, str | None], executions: list[str]) -> Findings:
        """An execution's result is the job's id, a space, and a word that no other execution has."""
        results_of = defaultdict(set)
        for result in executions:
            results_of[result.partition(" ")[0]].add(result)
        for job_id in self.with_deadline:
            results_of[job_id].add(EXPIRED)
        lost, two_results = [], []
        for job_id in self.acknowledged:
            if not self.records[job_id] or stored.get(job_id) not in results_of[job_id]:
                lost.append(job_id)
            elif self.records[job_id] > 1 or stored[job_id] != self.first_results[job_id]:
                two_results.append(job_id)
        again = sum(len(results - {EXPIRED}) > 1 for results in results_of.values())
        return Findings(len(self.acknowledged), lost, two_results, again, [*stored.values()].count(EXPIRED))

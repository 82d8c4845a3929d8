"""The checker: its own account of what was acknowledged, set against what the store says."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Self

EXPIRED, CANCELLED, FAILED = FAILURES = ("expired", "cancelled", "failed")
"""Recorded in place of a result for a job that expired, was cancelled, or was told to fail."""
_MOST_NAMED = 10


@dataclass(frozen=True)
class Findings:
    acknowledged: int = 0
    lost: tuple[str, ...] = ()
    """No record, or an ending that neither an execution of this very job nor a request explains."""
    two_results: tuple[str, ...] = ()
    """More than one record, a stored result that changed, or a result after a cancellation."""
    executed_again: int = 0
    expired: int = 0
    cancelled: int = 0
    retried: int = 0
    large: int = 0

    @property
    def sound(self) -> bool:
        return not self.lost and not self.two_results

    def __add__(self, other: Self) -> "Findings":
        return Findings(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    def __str__(self) -> str:
        culprits = "".join(
            f"\n{title}: {', '.join(ids[:_MOST_NAMED])}"
            for title, ids in (("lost", self.lost), ("two results", self.two_results))
            if ids
        )
        return (
            f"{self.acknowledged:,} jobs acknowledged: {len(self.lost):,} lost, {len(self.two_results):,} "
            f"with two results, {self.executed_again:,} executed more than once, {self.expired:,} expired, "
            f"{self.cancelled:,} cancelled, {self.retried:,} retried, {self.large:,} large{culprits}"
        )


def record_name(job_id: str, retries: int) -> str:
    return f"{job_id} (retry {retries})" if retries else job_id


@dataclass
class Ledger:
    """A request that got no answer may or may not have been carried out, so the two are kept apart."""

    acknowledged: list[str] = field(default_factory=list)
    may_end_as: dict[str, set[str]] = field(default_factory=lambda: {name: set() for name in FAILURES})
    cancelled: set[str] = field(default_factory=set)
    retries_asked: Counter[str] = field(default_factory=Counter)
    retried: set[str] = field(default_factory=set)
    large: int = 0
    records: Counter[str] = field(default_factory=Counter)
    first_results: dict[str, str | None] = field(default_factory=dict)
    """What the store held just after each record first appeared."""

    @property
    def waiting(self) -> bool:
        return len(self.records) < len(self.acknowledged) + len(self.retried)

    def note_record(self, name: str, result: str | None) -> None:
        self.records[name] += 1
        self.first_results.setdefault(name, result)

    def check(self, stored: Mapping[str, str | None], executions: list[str]) -> Findings:
        """An execution's result is the job's id, a space, and a word that no other execution has."""
        results_of = defaultdict(set)
        for result in executions:
            results_of[result.partition(" ")[0]].add(result)
        lost, two_results = [], []
        for job_id in self.acknowledged:
            names, result = [job_id], stored.get(job_id)
            while (name := record_name(job_id, len(names))) in self.records:
                names.append(name)
            explained = result in results_of.get(job_id, ()) or job_id in self.may_end_as.get(
                result or "", ()
            )
            if not self.records[job_id] or not explained or len(names) <= (job_id in self.retried):
                lost.append(job_id)
            elif (
                any(self.records[name] > 1 for name in names)
                or len(names) - 1 > self.retries_asked[job_id]
                or result != self.first_results[names[-1]]
                or (len(names) > 1 and self.first_results[job_id] not in FAILURES)
                or (job_id in self.cancelled and self.first_results[job_id] != CANCELLED)
            ):
                two_results.append(job_id)
        endings = Counter(self.first_results.values())
        return Findings(
            len(self.acknowledged),
            tuple(lost),
            tuple(two_results),
            sum(len(results) > 1 for results in results_of.values()),
            endings[EXPIRED],
            endings[CANCELLED],
            len(self.retried),
            self.large,
        )

"""Notes a running cluster's policies and settings, from the states that a recording polls."""

from dataclasses import replace
from typing import Any

import msgspec

from aimd_shared.control.traits import AdmissionTraits, Traits
from aimd_shared.model.setup import ClusterSetup, PolicyPeriod, WorkerSetup

HANDOVER_S = 0.5
"""Time for a change of policy to reach every service, and for a finished job to be recorded."""


class SetupWatch:
    def __init__(self) -> None:
        self._seen: dict[str, set[str]] = {"admission": set(), "allocation": set(), "serving": set()}
        self._periods: list[PolicyPeriod] = []
        self._workers: dict[str, WorkerSetup] = {}

    def note(self, state: dict[str, Any]) -> None:
        self._seen["admission"].add(state["admission"])
        for key in ("allocation", "serving"):
            self._seen[key].update(worker[key] for worker in state["workers"])
        # A dispatcher of an older release reports only the policies' names.
        if state["workers"] and "traits" in state:
            self._note_policies(state)
        for worker in state["workers"]:
            self._note_worker(worker)

    def common(self, key: str, fallback: str) -> str:
        return _common({*filter(None, self._seen[key])} or {fallback})

    def common_traits(self) -> Traits | None:
        if not self._periods:
            return None
        admissions = {period.traits.admission for period in self._periods}
        admission = admissions.pop() if len(admissions) == 1 else AdmissionTraits()
        return Traits.of_cluster(admission, (period.traits.allocation for period in self._periods))

    def setup(self, start: float, *, alphas_known: bool = True) -> ClusterSetup:
        """With times from `start`. Without `alphas_known`, an α may have changed before it was watched."""
        periods = [
            replace(
                period, start_s=period.start_s - start + HANDOVER_S, end_s=period.end_s - start - HANDOVER_S
            )
            for period in self._periods
        ]
        if len(periods) > 1:
            # Workers change policy one by one. The moments in between are part of the change.
            periods[1:-1] = [period for period in periods[1:-1] if period.end_s > period.start_s]
        workers = {
            name: own if alphas_known else replace(own, alphas=()) for name, own in self._workers.items()
        }
        return ClusterSetup(workers, tuple(periods) if len(periods) > 1 else ())

    def _note_policies(self, state: dict[str, Any]) -> None:
        allocation = _common({worker["allocation"] for worker in state["workers"]})
        traits, now = msgspec.convert(state["traits"], Traits), state["now"]
        last = self._periods[-1] if self._periods else None
        if last and (last.admission, last.allocation, last.traits) == (
            state["admission"],
            allocation,
            traits,
        ):
            self._periods[-1] = replace(last, end_s=now)
        else:
            self._periods.append(PolicyPeriod(now, now, state["admission"], allocation, traits))

    def _note_worker(self, worker: dict[str, Any]) -> None:
        known = self._workers.get(worker["name"], WorkerSetup())
        alphas = tuple(dict.fromkeys([*known.alphas, worker["alpha"]]))
        self._workers[worker["name"]] = replace(
            msgspec.convert(worker.get("setup", {}), WorkerSetup), alphas=alphas
        )


def _common(values: set[str]) -> str:
    return values.pop() if len(values) == 1 else "mixed"

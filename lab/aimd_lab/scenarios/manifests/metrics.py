"""Which of our metrics a manifest's metric stands for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from aimd_lab.scenarios.manifests.fields import Fields
from aimd_shared.errors import SettingError, shown

_BY_NAME = (
    (
        r"latency|duration|response_?time|memory|bytes|error|gpu|cpu|[_-]age\b|[_-]age[_-]|histogram_quantile",
        None,
    ),
    (r"rate\(|per[_-]?sec|rps|qps|throughput", "rps"),
    (r"queue|lag\b|[_-]lag|backlog|messages|pending|waiting|length|depth", "queue"),
    (r"concurren|in[_-]?flight|in[_-]?progress|active|connections|running", "concurrency"),
    (r"requests|hits", "rps"),
)
_IN_WORDS = {
    "rps": "requests a second",
    "queue": "the unfinished requests",
    "concurrency": "requests in progress",
}


@dataclass
class ManifestFile:
    """The objects in a manifest file, and the warnings collected while reading it."""

    objects: Sequence[dict[str, Any]]
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def find(self, kinds: Sequence[str], name: str) -> Fields | None:
        alike = (Fields(each) for each in self.objects if each["kind"] in kinds)
        return next((each for each in alike if each.table("metadata").text("name") == name), None)

    def leave_out(self, part: Fields, what: str) -> None:
        part.drop()
        self.left_out.append(f"{part.path} ({what})")

    def require_some(self, metrics: Sequence[dict[str, Any] | None]) -> list[dict[str, Any]]:
        if not any(metrics):
            raise SettingError(
                f"it scales only on {', '.join(self.left_out) or 'nothing'}, which is not modelled. "
                "CPU, queue length, concurrency and request rate are"
            )
        return [metric for metric in metrics if metric]

    def by_name(self, part: Fields, name: str, otherwise: str) -> str | None:
        """A custom metric's name is all there is to go by, so the guess is always reported."""
        found = next((ours for pattern, ours in _BY_NAME if re.search(pattern, name.lower())), otherwise)
        if found is None:
            self.leave_out(part, shown(name))
        else:
            self.notes.append(f"{shown(name)} is taken to be {_IN_WORDS[found]}.")
        return found

    def containers_of(self, target: Fields) -> list[Fields]:
        """Of the workload that a scaleTargetRef names, if the file has it."""
        workload = self.find([target.text("kind") or "Deployment"], target.text("name"))
        target.skip()
        return workload.table("spec", "template", "spec").tables("containers") if workload else []

    def cpu(self, containers: Sequence[Fields], *, percent: float = 0, cores: float = 0) -> dict[str, Any]:
        """A replica serves its capacity when it uses its CPU limit, or with no limit its request."""
        limits = [each.table("resources", "limits").quantity("cpu") or 0.0 for each in containers]
        requests = [each.table("resources", "requests").quantity("cpu") or 0.0 for each in containers]
        # A container with only a limit requests that much.
        request = sum(own or limit for own, limit in zip(requests, limits, strict=True))
        most = sum(map(max, requests, limits))
        if cores:
            self.notes.append(f"A replica is taken to use {most or 1:g} CPU at its max_rate.")
            return {"metric": "utilization", "target": cores / (most or 1)}
        if not most:
            self.notes.append(
                "No CPU request of the scaled workload is in the file, so 100% utilization is taken to be a "
                "replica's max_rate. If its limit is above its request, add its Deployment to the file."
            )
        if request == most:
            return {"metric": "utilization", "target": percent / 100}
        self.notes.append(
            f"A replica is taken to reach its max_rate at its limit of {most:g} CPU. "
            f"Utilization is of its request, {request:g}, and so can reach {most / request:.0%}."
        )
        return {"metric": "utilization", "target": percent / 100, "request": request / most}

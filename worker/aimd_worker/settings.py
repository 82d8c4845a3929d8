"""A worker's settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from aimd_shared.control import WorkerSpec
from aimd_shared.control.queue.service import ServiceSpec
from aimd_shared.control.registry import ALLOCATION_POLICIES
from aimd_shared.errors import SettingError
from aimd_shared.runtime.settings import MonitoringSettings, StoreSettings, setting
from aimd_shared.runtime.urls import check_http_url

_WEEK_S = 7 * 86_400


@dataclass(frozen=True, kw_only=True)
class WorkerSettings(MonitoringSettings, StoreSettings):
    name: str | None = setting(None, "Unique in the cluster. Default: w1, w2, …", per_process=True)
    # Four workers with this α have the cycle of the paper's example.
    alpha: float = setting(
        12.5, "α: how fast the admission rate grows, in requests per second².", steerable=True
    )
    beta: float = setting(0.5, "β: the share of the admission rate that a back-off keeps.", steerable=True)
    u0: float = setting(0.0, "u(0): the admission rate before the first back-off.", per_process=True)
    w0: float = setting(0.0, "w(0): empty requests to queue when the first job arrives.", per_process=True)
    max_rate: float | None = setting(None, "The most requests a second for one worker.", steerable=True)
    allocation: str = setting("tangent", f"{', '.join(ALLOCATION_POLICIES)} or module:Class.", steerable=True)
    allocation_options: Mapping[str, Any] = setting({}, "An option of the policy. Repeat it.")
    actuation_delay_s: float = setting(0.0, "Seconds before a new γ applies.", (0, 3600))
    handler: str | None = setting(None, "module:function. Payload in, result out; sync or async.")
    upstream: str | None = setting(None, "POST each payload to this URL.", secret=True)
    cpu_cost_s: float | None = setting(
        None,
        "CPU mode: burn this many seconds a request, and leave γ to a quota.",
        (1e-4, 60),
        per_process=True,
    )
    service: Mapping[str, Any] = setting({}, None, per_process=True)
    """The fields of a `ServiceSpec`. `aimd run` gives them, and the worker then models that service."""
    concurrency: int = setting(1, "Jobs that one worker's handler or upstream runs at once.", (1, 1000))
    timeout_s: float = setting(60.0, "Seconds that one attempt may take.", (0.001, _WEEK_S))
    max_attempts: int = setting(3, "Attempts before a job fails for good.", (1, 100))
    retry_delay_s: float = setting(0.5, "Seconds before the second attempt. It then doubles.", (0, 3600))
    max_result_bytes: int = setting(1 << 20, "The largest result, in bytes.", (4, 64 << 20))
    drain_s: float = setting(8.0, "Seconds that running jobs get after SIGTERM.", (0, _WEEK_S))
    hold: bool = setting(False, None, per_process=True)
    """Start up, but join only once the standard input closes."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if sum(way is not None for way in (self.handler, self.upstream, self.cpu_cost_s)) > 1:
            raise SettingError("give at most one of --handler, --upstream and --cpu-cost")
        if self.spec.w0 and self.serving in ("handler", "upstream"):
            raise SettingError("--w0 makes requests with no payload, so it cannot go with your own jobs")
        if self.upstream is not None:
            check_http_url("--upstream", self.upstream)

    @property
    def spec(self) -> WorkerSpec:
        name = "unnamed" if self.name is None else self.name
        return WorkerSpec(name, self.alpha, self.beta, self.u0, self.w0, self.max_rate)

    @property
    def service_spec(self) -> ServiceSpec | None:
        return ServiceSpec(**self.service) if self.service else None

    @property
    def serving(self) -> str:
        if self.service:
            return "service"
        if self.handler is not None:
            return "handler"
        if self.upstream is not None:
            return "upstream"
        return "paced" if self.cpu_cost_s is None else "cpu"

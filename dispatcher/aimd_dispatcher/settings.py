"""A dispatcher's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

from aimd_shared.control.registry import ADMISSION_POLICIES, OVERLOAD_POLICIES, built_in_traits, policy_class
from aimd_shared.runtime.settings import HOST, PORT, Settings, StoreSettings, setting


@dataclass(frozen=True, kw_only=True)
class Limits(Settings):
    """The settings that GET /state shows to anyone."""

    max_body: int = setting(1 << 20, "The largest request body, in bytes.", (64, 64 << 20))
    max_depth: int = setting(64, "The deepest nesting of a payload.", (1, 500))
    max_batch: int = setting(1000, "The most jobs in one request.", (1, 10_000))
    # It limits unfinished jobs, not the batch queue's length, since AIMD moves a backlog on to the workers.
    max_queue: int = setting(100_000, "The most unfinished jobs. Past it the answer is 429.", (1, 10**9))
    result_ttl: float = setting(3600.0, "Seconds to keep a finished job, and so to know its id.", (1, 10**9))
    max_results: int = setting(1_000_000, "The most finished jobs to keep. The oldest go first.", (1, 10**9))
    max_kept: int = setting(
        1 << 30,
        "The most bytes of finished jobs to keep, with their results. The oldest go first.",
        (1, 10**15),
    )
    record_ttl: float = setting(
        60.0, "Seconds to keep the raw records that `aimd measure` reads.", (1, 10**9)
    )


@dataclass(frozen=True, kw_only=True)
class DispatcherSettings(Limits, StoreSettings):
    host: str = setting(HOST, "The address to listen on.")
    port: int = setting(PORT, "The port of the API and the live page. 0 takes a free one.")
    token: str | None = setting(None, "The bearer token of the job API.", secret=True)
    admission: str = setting("aimd", f"{', '.join(ADMISSION_POLICIES)} or module:Class.", steerable=True)
    admission_options: Mapping[str, Any] = setting({}, "An option of the policy. Repeat it.")
    overload: str = setting(
        "none", f"Which jobs to refuse: {', '.join(OVERLOAD_POLICIES)} or module:Class.", steerable=True
    )
    overload_options: Mapping[str, Any] = setting({}, "An option of the overload policy. Repeat it.")
    controls: bool = setting(False, "Let the live page and POST /controls change the running cluster.")
    allowed_hosts: str = setting(
        "", "Names that a browser may reach it by with no token, with commas between."
    )
    supervised: bool = setting(False, None, per_process=True)
    """True under `aimd up`, which starts and stops workers when the dispatcher asks it to."""

    def policy_traits(self, kind: Literal["admission", "overload"], name: str) -> Any:
        """The name may come from the store, so no class is imported but the one that we were started with."""
        return policy_class(kind, name).traits if name == getattr(self, kind) else built_in_traits(kind, name)

    def limits(self) -> Limits:
        return Limits(**{limit.name: getattr(self, limit.name) for limit in fields(Limits)})

"""A load generator's settings."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from aimd_shared.errors import SettingError, require_positive, suggest
from aimd_shared.records import MAX_CLIENT_TIMEOUT_S, MAX_RETRIES
from aimd_shared.runtime.settings import ARRIVALS, URL, MonitoringSettings, setting


@dataclass(frozen=True, kw_only=True)
class LoadSettings(MonitoringSettings):
    url: str = setting(URL, "The dispatcher's address.")
    rate: float | None = setting(None, "λ, in requests a second. Default: 100.", (0, 1e6), steerable=True)
    duration_s: float | None = setting(None, "Seconds. Default: until stopped.")
    poisson: bool = setting(False, "Random arrivals, in place of evenly spaced ones.")
    arrivals: str | None = setting(
        None, f"Their kind: {', '.join(ARRIVALS)}. Default: constant.", steerable=True
    )
    client_timeout: float | None = setting(
        None,
        "Seconds that a client waits, and the job's deadline.",
        (0.001, MAX_CLIENT_TIMEOUT_S),
        steerable=True,
    )
    retries: int = setting(
        0, "How often a client with a time-out tries again.", (0, MAX_RETRIES), steerable=True
    )
    backoff_s: float = setting(0.1, "The longest pause before the first retry. It then doubles.", (0, 60))
    jitter: float = setting(1.0, "The share of that pause which is left to chance.", (0, 1))
    retry_budget: float | None = setting(None, "The retries that each first try earns.", (0, MAX_RETRIES))
    scenario: Path | None = setting(None, "Send this scenario's load, in place of --rate.")
    seed: int | None = setting(None, "The seed, in place of the scenario's.")
    payload: str = setting("null", "The JSON payload of every request.")
    token: str | None = setting(None, "The bearer token of the job API.", secret=True)
    wait_for_dispatcher_s: float = setting(5.0, "Seconds to wait for it at the start.", (0, 86_400))
    scenario_json: Path | None = setting(None, None)
    """Internal: the file in which `aimd run` passes its checked scenario."""

    def __post_init__(self) -> None:
        for flag, value in (("--rate", self.rate), ("--duration", self.duration_s)):
            if value is not None:
                require_positive(flag, value)
        super().__post_init__()
        if self.scenario and (self.rate is not None or self.poisson or self.arrivals):
            raise SettingError(
                "--scenario sets the load, so it cannot go with --rate or --poisson or --arrivals"
            )
        if self.arrivals not in (None, *ARRIVALS):
            raise SettingError(
                f"--arrivals cannot be {self.arrivals!r}; {suggest(str(self.arrivals), ARRIVALS)}"
            )

    def with_defaults(self) -> Self:
        """A copy with the default rate and kind of arrivals filled in."""
        arrivals = self.arrivals or ("poisson" if self.poisson else "constant")
        return replace(self, rate=self.rate or 100.0, arrivals=arrivals, poisson=False)

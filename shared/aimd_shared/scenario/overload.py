"""The `[client]` and `[overload]` tables of a scenario."""

from typing import Any

from pydantic import Field

from aimd_shared.records import MAX_CLIENT_TIMEOUT_S, MAX_RETRIES
from aimd_shared.scenario.sections import Number, Section, Text, Whole


class Clients(Section):
    """How the senders of requests behave. First tries follow the load, whatever becomes of the others."""

    timeout: Number = Field(ge=0.001, le=MAX_CLIENT_TIMEOUT_S)
    """For each try. It is also the job's deadline."""
    retries: Whole = Field(default=0, ge=0, le=MAX_RETRIES)
    backoff: Number = Field(default=0.1, ge=0, le=60)
    """The longest pause before the first retry. It then doubles."""
    jitter: Number = Field(default=1.0, ge=0, le=1)
    """The share of a pause that is left to chance."""
    budget: Number | None = Field(default=None, ge=0, le=MAX_RETRIES)
    """The retries that each first try earns."""


class Overload(Section):
    policy: Text = "none"
    options: dict[str, Any] = Field(default_factory=dict)

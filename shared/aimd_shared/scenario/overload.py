"""The `[client]` and `[overload]` tables of a scenario."""

from typing import Any

from pydantic import Field

from aimd_shared.records import MAX_CLIENT_TIMEOUT_S, MAX_RETRIES
from aimd_shared.scenario.sections import Number, Section, Text, Whole


class Clients(Section):
    """How clients time out and retry. Retries come on top of the load, which sets only the first tries."""

    timeout: Number = Field(ge=0.001, le=MAX_CLIENT_TIMEOUT_S)
    """Seconds that a client waits for each try. It is also the job's deadline."""
    retries: Whole = Field(default=0, ge=0, le=MAX_RETRIES)
    backoff: Number = Field(default=0.1, ge=0, le=60)
    """The longest pause before the first retry. It then doubles."""
    jitter: Number = Field(default=1.0, ge=0, le=1)
    """The share of a pause that is random: at 1, the pause is anywhere from 0 to its longest."""
    budget: Number | None = Field(default=None, ge=0, le=MAX_RETRIES)
    """A retry budget: 0.1 allows one retry for every ten first tries."""


class Overload(Section):
    policy: Text = "none"
    options: dict[str, Any] = Field(default_factory=dict)

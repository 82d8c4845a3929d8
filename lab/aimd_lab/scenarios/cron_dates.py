"""Gives KEDA's cron triggers the date on which a run begins."""

from datetime import UTC, datetime, timedelta

from aimd_shared.control.scaling.cron_feed import DEFAULT_DATE
from aimd_shared.scenario import Scenario

_UNDATED = (
    "The load has no dates, so for the cron triggers the run begins on a Monday at 00:00. "
    'To begin at another time, set [scaling] options = { date = "2026-03-02 07:50" }.'
)


def with_cron_date(scenario: Scenario, starts_at: float | None) -> tuple[Scenario, list[str]]:
    """`starts_at` is the Unix time of the run's start, if that is known. It wins over the option `date`."""
    scaling = scenario.scaling
    if scaling is None or not scaling.options or not scaling.options.get("cron"):
        return scenario, []
    if starts_at is None:
        return scenario, [] if "date" in scaling.options else [_UNDATED]
    date = datetime.fromtimestamp(starts_at, UTC)
    options = scaling.options | {"date": date.isoformat(" "), "speed": scenario.load.speed or 1.0}
    dated = scenario.with_changes(scaling=scaling.model_dump() | {"options": options})
    return dated, [f"For the cron triggers, the run begins on {date:%A %Y-%m-%d at %H:%M} UTC."]


def starting_later(scenario: Scenario, seconds: float) -> Scenario:
    """For a run that begins this far into the scenario's own."""
    scaling = scenario.scaling
    if scaling is None or not (options := scaling.options) or not options.get("cron"):
        return scenario
    date = datetime.fromisoformat(str(options.get("date", DEFAULT_DATE)))
    date += timedelta(seconds=seconds * options.get("speed", 1.0))
    return scenario.with_changes(
        scaling=scaling.model_dump() | {"options": options | {"date": date.isoformat(" ")}}
    )

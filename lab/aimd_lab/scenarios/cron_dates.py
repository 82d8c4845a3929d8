"""Gives KEDA's cron triggers the date on which a run begins."""

from datetime import UTC, datetime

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

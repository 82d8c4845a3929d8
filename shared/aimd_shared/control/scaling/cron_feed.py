"""KEDA's cron trigger: a number of replicas from one time of day or week until another."""

from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo
from math import inf
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from aimd_shared.control.scaling.feeds import Feed
from aimd_shared.control.scaling.hpa_metrics import Metric
from aimd_shared.control.scaling.interface import Fleet
from aimd_shared.errors import SettingError, shown

DEFAULT_DATE = "2024-01-01 00:00"
"""A Monday."""


class _CronOptions(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    start: str
    end: str
    replicas: Annotated[int, msgspec.Meta(ge=0, le=10**6)]
    timezone: str = "UTC"


class CronFeed(Feed):
    """`date` is that of the run's time 0, in the trigger's time zone unless it has an offset.

    `speed` is the seconds that the calendar moves in one second of the run.
    """

    def __init__(self, options: Mapping[str, Any], date: object, speed: float) -> None:
        super().__init__(Metric("cron", target=1))
        try:
            self._options = msgspec.convert(options, _CronOptions)
        except msgspec.ValidationError as error:
            raise SettingError(f"cron: {error}".replace("`$.", "`")) from None
        self._zone = _time_zone(self._options.timezone)
        self._began = _unix_time(date, self._zone)
        self._speed = speed
        self._active, self._until = self._state_at(self._began)
        if self._active and self._until == inf:
            raise SettingError("cron: its end never comes")

    def read(self, seen: Fleet) -> float:
        if (moment := self._began + seen.now * self._speed) >= self._until:
            self._active, self._until = self._state_at(moment)
        return float(self._options.replicas) if self._active else 0.0

    def _state_at(self, moment: float) -> tuple[bool, float]:
        """Whether it is active, and until when. As in KEDA, it is if an end comes before the next start."""
        next_start, next_end = (self._next(each, moment) for each in (self._options.start, self._options.end))
        return next_end <= next_start, min(next_start, next_end)

    def _next(self, expression: str, moment: float) -> float:
        # Imported here, so that only a run with a cron trigger loads it.
        from cronsim import CronSim, CronSimError

        try:
            if len(expression.split()) != 5:
                raise CronSimError("it must have five fields")
            times = CronSim(expression.replace("?", "*"), datetime.fromtimestamp(moment, self._zone))
            return next((each.timestamp() for each in times), inf)
        except CronSimError as error:
            raise SettingError(
                f"cron: {shown(expression)} is not a time such as '0 8 * * 1-5': {error}"
            ) from None
        except (OverflowError, ValueError):
            raise SettingError("cron: the run's date is out of range") from None


def _time_zone(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise SettingError(f"cron: unknown time zone {shown(name)}; give one such as Europe/Dublin") from None


def _unix_time(date: object, zone: tzinfo) -> float:
    try:
        parsed = datetime.fromisoformat(str(date))
    except ValueError:
        raise SettingError(f"date must be such as '{DEFAULT_DATE}', got {shown(date)}") from None
    return (parsed if parsed.tzinfo else parsed.replace(tzinfo=zone)).timestamp()

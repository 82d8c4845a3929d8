"""Names the moments of a run: by their date if it replays a trace with dates, or else by their second."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from aimd_lab.runs.run import Run


@dataclass(frozen=True)
class RunClock:
    starts_at: float | None = None
    """The Unix time of the run's second 0, or None if its load has no dates."""
    speed: float = 1.0
    """How many seconds of the trace pass in one second of the run."""

    @classmethod
    def of(cls, run: Run) -> "RunClock":
        if run.starts_at is None or run.scenario is None:
            return cls()
        return cls(run.starts_at, run.scenario.load.speed or 1.0)

    @property
    def has_dates(self) -> bool:
        return self.starts_at is not None

    def date(self, seconds: float) -> datetime:
        """The trace's date, in UTC, at this second of the run."""
        assert self.starts_at is not None
        return datetime.fromtimestamp(self.starts_at, UTC) + timedelta(seconds=seconds * self.speed)

    def brief(self, seconds: float) -> str:
        """For a table: such as "Mon 08 Apr 14:00:00", or as `moment` with no dates."""
        return f"{self.date(seconds):%a %d %b %H:%M:%S}" if self.has_dates else self.moment(seconds)

    def moment(self, seconds: float) -> str:
        """Such as "14:00 UTC on Monday 8 April 2024", or with no dates "840 s" or "2 d 14 h 05 min"."""
        if not self.has_dates:
            return _elapsed(seconds)
        # Half a second, so that a rounding error cannot turn 14:00 into 13:59:59.
        date = self.date(seconds) + timedelta(seconds=0.5)
        time = f"{date:%H:%M:%S}" if date.second else f"{date:%H:%M}"
        return f"{time} UTC on {date:%A} {date.day} {date:%B %Y}"


def _elapsed(seconds: float) -> str:
    if seconds < 2 * 3600:
        return f"{seconds:,.0f} s"
    minutes, rest_s = divmod(round(seconds), 60)
    days, hours = divmod(minutes // 60, 24)
    text = f"{days} d {hours} h" if days else f"{hours} h"
    text += f" {minutes % 60:02} min"
    return f"{text} {rest_s:02} s" if rest_s else text

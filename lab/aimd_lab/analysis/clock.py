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

    def moment(self, seconds: float) -> str:
        """Such as "14:00 UTC on Monday 8 April 2024", or "840 s" with no dates."""
        if not self.has_dates:
            return f"{seconds:,.0f} s"
        # Half a second, so that a rounding error cannot turn 14:00 into 13:59:59.
        date = self.date(seconds) + timedelta(seconds=0.5)
        time = f"{date:%H:%M:%S}" if date.second else f"{date:%H:%M}"
        return f"{time} UTC on {date:%A} {date.day} {date:%B %Y}"

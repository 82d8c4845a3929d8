"""Dates and times of day, as nanoseconds."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta, timezone

from aimd_shared.errors import SettingError, shown
from aimd_shared.workload.traces.advice import NeedsOption

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_TIME = (
    r"(?:(?:T|:|_|,? +(?:@ |at )?)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)? ?(?:(?:UTC|GMT)?(?P<offset>[+-]\d\d(?::?\d\d)?))? ?(?P<zone>[a-z]{1,5})?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_FORMS = [
    re.compile(_WEEKDAY + date + _TIME, re.IGNORECASE)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)[-/ ](?P<month>{_MONTH})[-/ ](?P<year>\d{{4}}|\d\d)",
        rf"(?P<month>{_MONTH}) +(?P<day>\d\d?),? (?P<year>\d{{4}})",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4}|\d\d)",
        r"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4}|\d\d)",
        # These need a time of day after them: columns that were joined, and syslog's dates with no year.
        r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?= \d\d?:)",
        rf"(?P<year>\d{{4}}) (?P<month>\d\d?|{_MONTH}) (?P<day>\d\d?)(?= \d\d?:)",
        rf"(?P<month>{_MONTH}) +(?P<day>\d\d?)(?P<year>)(?=,? \d\d?:)",
        rf"(?P<day>\d\d?)[- ](?P<month>{_MONTH})(?P<year>)(?=,? \d\d?:)",
    )
]
_YEAR_LAST = re.compile(r"( \d\d:\d\d:[\d.]+(?: [A-Z]{3,4}| [+-]\d{4})?) (\d{4})$")
"""A date with its year after the time, as C's ctime and the `date` command write it."""
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)T?([0-2]\d[0-5]\d[0-5]\d(?:\.\d+)?(?:Z|[+-]\d{4})?)")
_CLOCK = re.compile(
    r"(?:(\d+) (?:days?,? )?)?(\d+):([0-5]\d):([0-5]\d)(?:[.,](\d+))?(?: ?([AP])M)?", re.IGNORECASE
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?")


def _match(text: str) -> re.Match[str] | None:
    text = text.strip("[]").replace("\u202f", " ").replace("\xa0", " ")
    text = _YEAR_LAST.sub(r" \2\1", text)
    return next((match for form in _FORMS if (match := form.fullmatch(text))), None)


def is_date(text: str) -> bool:
    return bool(_match(text) or _COMPACT.fullmatch(text))


def is_bare_date(text: str) -> bool:
    return bool((match := _match(text)) and not match["hour"])


def is_month(text: str) -> bool:
    return bool(re.fullmatch(_MONTH, text, re.IGNORECASE))


def is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text))


def clock_ns(text: str) -> int:
    """A time of day, or a time elapsed, written h:mm:ss."""
    if not (match := _CLOCK.fullmatch(text)):
        raise SettingError(f"{shown(text)} is not a time like the others, h:mm:ss")
    days, hour, minute, second, fraction, half = match.groups()
    seconds = ((int(days or 0) * 24 + _hour(hour, half)) * 60 + int(minute)) * 60 + int(second)
    return seconds * 10**9 + int((fraction or "").ljust(9, "0")[:9])


def _hour(hour: str | None, half: str | None) -> int:
    return int(hour or 0) % 12 + 12 * (half in "pP") if half else int(hour or 0)


class Dates:
    """Parses the dates of one column. A time with no zone is not converted, whatever this machine's zone."""

    def __init__(self, order: str | None, pattern: str | None, cells: Callable[[], Iterable[str]]) -> None:
        self._order = order
        self._pattern = pattern
        self._cells = cells
        self._zone: str | None = None
        self._is_partial = bool(pattern and not re.search("%[YyGcx]", pattern))
        self._first_month: int | None = None

    def moment(self, stamp_ns: int) -> datetime | None:
        """The date of a parsed time, or None if the file does not give it in full, as when it has no year."""
        if self._is_partial:
            return None
        return moment_of(stamp_ns).replace(tzinfo=UTC if self._zone == "an offset" else None)

    def __call__(self, text: str) -> int:
        try:
            moment, zone = self._parse(text)
        except SettingError:
            raise
        except (ValueError, re.error):
            like = f"of the form {self._pattern!r}" if self._pattern else "that can be read"
            raise SettingError(f"{shown(text)} is not a date {like}") from None
        zone = "an offset" if moment.tzinfo else zone or "no zone"
        self._zone = self._zone or zone
        if zone != self._zone:
            raise SettingError(
                f"{shown(text)} has {zone}, but earlier times have {self._zone}; give every time an offset"
            )
        return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND * 1000

    def _parse(self, text: str) -> tuple[datetime, str]:
        if self._pattern:
            if self._is_partial and re.search("%[mbB]", self._pattern):
                moment = datetime.strptime(f"2000 {text}", f"%Y {self._pattern}")
                return moment.replace(year=self._year_of(moment.month)), ""
            return datetime.strptime(text, self._pattern), ""
        if _ISO.fullmatch(text):
            return datetime.fromisoformat(text), ""
        if not (match := _match(text)):
            compact = _COMPACT.fullmatch(text)
            return datetime.fromisoformat("T".join(compact.groups()) if compact else ""), ""
        parts = match.groupdict("")
        if "first" in parts:
            self._order = self._order or self._settle_order(text)
            keys = ("day", "month") if self._order == "dmy" else ("month", "day")
            parts |= zip(keys, (parts["first"], parts["other"]), strict=True)
        name, zone = parts["month"], parts["zone"].upper()
        month = int(name) if name.isdigit() else _MONTHS.index(name[:3].lower()) + 1
        year = int(parts["year"] or self._year_of(month))
        moment = datetime(
            year if year > 99 else year + (2000 if year < 69 else 1900),
            month,
            int(parts["day"]),
            _hour(parts["hour"], parts["half"]),
            int(parts["minute"] or 0),
            int(parts["second"] or 0),
            int(parts["fraction"].ljust(6, "0")[:6]),
            _offset(parts["offset"]) if parts["offset"] else UTC if zone in ("Z", "UTC", "GMT") else None,
        )
        return moment, zone

    def _year_of(self, month: int) -> int:
        """Makes up a year for a date that has none, so that it lies within six months of the first date."""
        if self._first_month is None:
            self._is_partial, self._first_month = True, month
            leap_day = re.compile(r"(?i)feb\w*\.? +29|29[- /]feb|\b0?2[-/]29\b|\b29[-/.]0?2\b")
            self._february_year = 2004 if any(map(leap_day.search, self._cells())) else 2002
        months_on = (month - self._first_month + 5) % 12 - 5
        first_year = self._february_year - (self._first_month > 8)
        return first_year + (self._first_month - 1 + months_on) // 12

    def _settle_order(self, doubtful: str) -> str:
        days = set()
        for cell in self._cells():
            if (match := _match(cell)) and "first" in match.re.groupindex:
                first, other = int(match["first"]), int(match["other"])
                if max(first, other) > 12:
                    return "dmy" if first > 12 else "mdy"
                days.add((first, other, match["year"]))
        if len(days) == 1:
            # Within one day both orders give the same times after the first.
            self._is_partial = first != other
            return "dmy"
        # Days follow each other, so the part that takes more values is likelier the day.
        day_is_first = len({day[0] for day in days}) >= len({day[1] for day in days})
        orders = [
            ("if the day is first", "date_order", "dmy"),
            ("if the month is first", "date_order", "mdy"),
        ]
        raise NeedsOption(
            f"{shown(doubtful)} may have its day or its month first", *orders[:: 1 if day_is_first else -1]
        )


def moment_of(stamp_ns: int) -> datetime:
    return _EPOCH + stamp_ns // 1000 * _MICROSECOND


def _offset(text: str) -> timezone:
    digits = text[1:].replace(":", "")
    ahead = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return timezone(-ahead if text[0] == "-" else ahead)

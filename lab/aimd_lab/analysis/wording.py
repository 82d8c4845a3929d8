"""Numbers and names as a report prints them. The forms that services need too are in the shared package."""

from collections.abc import Iterable, Sequence
from math import ceil, isfinite, nan

from aimd_shared.wording import NO_FIGURE as NO_FIGURE
from aimd_shared.wording import counted as counted
from aimd_shared.wording import duration as duration
from aimd_shared.wording import name_workers as name_workers
from aimd_shared.wording import number as number
from aimd_shared.wording import percent as percent


def milliseconds(seconds: float) -> str:
    """Without the unit, for a column that names it."""
    return f"{seconds * 1000:,.1f}" if isfinite(seconds) else NO_FIGURE


def signed_milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:+z,.1f}".replace("-", "−") if isfinite(seconds) else NO_FIGURE


def length(seconds: float) -> str:
    """Of a run: such as "600 s", "3 hours" or "7 days"."""
    if seconds < 2 * 3600:
        return f"{seconds:,.6g} s"
    return f"{seconds / 3600:.3g} hours" if seconds < 2 * 86_400 else f"{seconds / 86_400:.3g} days"


def money(amount: float) -> str:
    """In the user's own currency, which we do not know. A short run may cost far less than a cent."""
    return f"{amount:,.2f}" if abs(amount) >= 1 and isfinite(amount) else number(amount)


def duration_range(low_s: float, high_s: float) -> str:
    """Such as "111 to 222 ms", or "900 ms to 1.20 s"."""
    low = duration(low_s)
    high = duration(high_s)
    if low == high:
        return high
    figure, _, unit = low.partition(" ")
    return f"{figure if high.endswith(f' {unit}') else low} to {high}"


def share(fraction: float) -> str:
    """A percentage that never rounds a few requests to none, or most of them to all."""
    if 0 < fraction < 0.0005:
        return "under 0.1%"
    if 0.9995 <= fraction < 1:
        return "over 99.9%"
    return percent(fraction, signed=False)


def listed(parts: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def within(errors: Iterable[float]) -> str:
    """The largest size among the errors, rounded up so that the word "within" stays true."""
    largest = max((abs(error) for error in errors if isfinite(error)), default=nan)
    return percent(ceil(largest * 1000) / 1000, signed=False) if isfinite(largest) else NO_FIGURE


def printable(text: str) -> str:
    """Control and direction characters spelt out, so that a name cannot steer a terminal or a page."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)

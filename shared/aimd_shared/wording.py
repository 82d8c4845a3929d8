"""Numbers and names as a sentence for a person gives them."""

from collections.abc import Sequence
from math import floor, isfinite, log10

NO_FIGURE = "–"
_NAMES_LISTED = 5


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant figures, with no exponent."""
    if not isfinite(value):
        return NO_FIGURE
    places = digits - 1 - floor(log10(abs(float(f"{value:.{digits}g}")))) if value else 0
    return f"{value:,.{min(max(places, 0), 6)}f}"


def duration(seconds: float) -> str:
    if not isfinite(seconds):
        return NO_FIGURE
    return f"{number(seconds * 1000)} ms" if abs(seconds) < 1 else f"{number(seconds)} s"


def percent(share: float, *, signed: bool = True) -> str:
    if not isfinite(share):
        return NO_FIGURE
    return f"{share:+z,.1%}".replace("-", "−") if signed else f"{abs(share):,.1%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def name_workers(names: Sequence[str]) -> str:
    """`worker 1`, `workers 1 and 2`, or the first few and a count."""
    if len(names) == 1:
        return f"worker {names[0]}"
    listed = [*names[:_NAMES_LISTED]]
    last = f"{len(names) - len(listed):,} more" if len(names) > len(listed) else listed.pop()
    return f"workers {', '.join(listed)} and {last}"

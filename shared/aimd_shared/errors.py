"""Errors that a user can act on, and the checks that raise them."""

import difflib
import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

MAX_ERROR_LENGTH = 2000
"""Of the error that is stored with a job."""


class AimdError(Exception):
    """A failure whose message names the cause in one line. The command prints it with no traceback."""

    def __reduce__(self) -> tuple[Any, ...]:
        # The default would call a subclass's constructor with the message, whatever that takes.
        return Exception.__new__, (type(self), *self.args), self.__dict__


class SettingError(AimdError, ValueError):
    """A flag, scenario key or file that cannot be used."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices) or 'none'}"


def shown(value: object) -> str:
    """A value as its user wrote it, cut to fit in a message."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:59] + "…"


def require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise SettingError(f"{name} must be a finite number above 0, got {value}")


def require_between(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise SettingError(f"{name} must be between {low:,.10g} and {high:,.10g}, got {value}")


def require_whole(name: str, value: Any, low: int, high: int) -> int:
    """The value as an int. A float such as 3.0 counts as whole, since that is how pandas often holds one."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or value % 1 != 0:
        raise SettingError(f"{name} must be a whole number, got {shown(value)}")
    require_between(name, int(value), low, high)
    return int(value)

"""Refusals that an option settles, with advice that can be pasted as it stands."""

import json
import shlex

from aimd_shared.errors import SettingError

Choice = tuple[str, str, str | float]
"""When it holds, as in "if they are rates"; then an option and its value."""


class NeedsOption(SettingError):
    """Each choice is one option, so that it is one line of a scenario. The likeliest goes first."""

    def __init__(self, problem: str, *choices: Choice, remark: str = "") -> None:
        advice = "; ".join(f"{when}, use {setting(key, value)}" for when, key, value in choices)
        super().__init__("; ".join(filter(None, (problem, advice, remark))))


def option(name: str) -> str:
    """An option as a scenario and as `aimd trace` spell it."""
    return f"{name} (--{name.replace('_', '-')})"


def setting(name: str, value: str | float) -> str:
    """An option with its value, quoted for a shell and for TOML."""
    flag = "--" + name.replace("_", "-")
    if not isinstance(value, str):
        return f"{flag} {value:.10g} ({name} = {value:.10g})"
    # An error is one line, and columns are matched whatever their spacing.
    text = " ".join(value.split())
    joint = "=" if text.startswith("-") else " "
    return f"{flag}{joint}{shlex.quote(text)} ({name} = {json.dumps(text, ensure_ascii=False)})"

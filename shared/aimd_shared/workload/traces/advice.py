"""Errors that an option settles. Their advice can be pasted into a command or a scenario as it stands."""

import json
import shlex

from aimd_shared.errors import SettingError

Choice = tuple[str, str, str | float]
"""(condition, option, value), such as ("if they are rates", "count_kind", "rate")."""


class NeedsOption(SettingError):
    """The file can be read in several ways. List the likeliest first; each must take a single option."""

    def __init__(self, problem: str, *choices: Choice, remark: str = "") -> None:
        advice = "; ".join(f"{when}, use {setting(key, value)}" for when, key, value in choices)
        super().__init__("; ".join(filter(None, (problem, advice, remark))))


def option(name: str) -> str:
    """An option's name as a scenario key and as a flag: `time_unit (--time-unit)`."""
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

"""A setting is one value for each of a policy's options. This reads and writes them as users type them."""

import json
from collections.abc import Mapping
from typing import Any

from aimd_shared.control.ranges import Range
from aimd_shared.errors import SettingError

Setting = dict[str, Any]
MAX_KNOBS = 12
"""The most options that one search may vary."""
_REPLICA_COUNTS = ("min", "max", "replicas")


def label(setting: Mapping[str, Any]) -> str:
    """Such as `target=0.7 hold=true`."""
    return " ".join(f"{key}={str(v).lower() if isinstance(v, bool) else v}" for key, v in setting.items())


def parse_values(key: str, text: str) -> Range | list[Any]:
    """The values for option `key`: a range written `LOW..HIGH`, or a list written `A,B,C`."""
    low_text, dots, high_text = text.partition("..")
    if not (dots and low_text and high_text):
        return [_parse_value(word) for word in dict.fromkeys(map(str.strip, text.split(",")))]
    low = _parse_value(low_text)
    high = _parse_value(high_text)
    if not (all(type(end) in (int, float) and abs(end) < 1e15 for end in (low, high)) and low < high):
        raise SettingError(f"{key}={text} must go from a number to a higher one, as in 0.1..2")
    # Whole ends give whole values, but 0..1 nearly always means a fraction.
    if (low, high) == (0, 1) and key not in _REPLICA_COUNTS:
        return Range(0.0, 1.0)
    return Range(low, high)


def _parse_value(text: str) -> Any:
    for read in (json.loads, float):
        try:
            return read(text)
        except ValueError:
            continue
    return text

"""Typed access to a manifest's fields. It tracks which were read, so that a warning can list the rest."""

import re
from collections.abc import Iterator
from math import isfinite
from typing import Any

from aimd_shared.errors import SettingError, shown

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_SUFFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0} | {
    letter + ending: float(base**power)
    for ending, base, letters in (("", 1000, "kMGTPE"), ("i", 1024, "KMGTPE"))
    for power, letter in enumerate(letters, start=1)
}
_UNITS_S = {"ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0}


class Fields:
    """One mapping of a manifest. Several keys given to a method are spellings of the same field."""

    def __init__(self, data: Any, path: str = "") -> None:
        if not isinstance(data, dict | None):
            raise SettingError(f"{path} must be a mapping")
        self._data: dict[str, Any] = {str(k): v for k, v in (data or {}).items() if v is not None}
        self.path = path
        self._read: dict[str, list[Fields]] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._data)

    def table(self, *route: str) -> "Fields":
        key = route[0]
        if not self._read.get(key):
            self._read[key] = [Fields(self._data.get(key), self._name(key))]
        return self._read[key][0].table(*route[1:]) if route[1:] else self._read[key][0]

    def tables(self, key: str) -> list["Fields"]:
        """A list of mappings. Messages number them from 0, as kubectl does."""
        if not isinstance(items := self._data.get(key, []), list):
            raise SettingError(f"{self._name(key)} must be a list")
        if not self._read.get(key):
            self._read[key] = [Fields(item, f"{self._name(key)}[{n}]") for n, item in enumerate(items)]
        return self._read[key]

    def text(self, *keys: str) -> str:
        key = next((key for key in keys if key in self._data), None)
        if key is None:
            return ""
        if isinstance(value := self._data[key], dict | list):
            raise SettingError(f"{self._name(key)} must be a single value")
        self._read[key] = []
        return str(value).lower() if isinstance(value, bool) else str(value).strip()

    def quantity(self, *keys: str) -> float | None:
        """A number, or a Kubernetes quantity such as 500m or 2k."""
        if not (text := self.text(*keys)):
            return None
        found = re.fullmatch(rf"({_NUMBER}(?:[eE][+-]?\d+)?)([a-zA-Z]*)", text)
        if not (found and found[2] in _SUFFIXES and isfinite(float(found[1])) and float(found[1]) >= 0):
            raise self.fault(keys, "a number of 0 or more, such as 10 or 500m")
        return float(f"{float(found[1]) * _SUFFIXES[found[2]]:.12g}")

    def positive(self, *keys: str, default: float | None = None) -> float:
        if not (value := self.quantity(*keys) if self.text(*keys) else default):
            raise self.fault(keys, "above 0")
        return value

    def whole(self, *keys: str) -> int | None:
        if (value := self.quantity(*keys)) is not None and value % 1:
            raise self.fault(keys, "a whole number")
        return None if value is None else int(value)

    def duration(self, *keys: str) -> float | None:
        """In seconds, from Go's form: 90s, 1m30s."""
        if not (text := self.text(*keys)):
            return None
        part = r"(\d{1,12}(?:\.\d{1,9})?)(ms|s|m|h)"
        if text != "0" and not re.fullmatch(f"(?:{part})+", text):
            raise self.fault(keys, "a duration such as 60s or 1m30s")
        return float(sum(float(number) * _UNITS_S[unit] for number, unit in re.findall(part, text)))

    def skip(self, pattern: str = ".*") -> None:
        """Mark matching fields as read, because they do not affect scaling."""
        self._read |= {key: [] for key in self._data if re.fullmatch(pattern, key) and key not in self._read}

    def drop(self) -> None:
        """Mark everything in here as read, such as when a warning already names the whole mapping."""
        self._read = {key: [] for key in self._data}

    def unread(self) -> Iterator[str]:
        for key, value in self._data.items():
            if key not in self._read and value not in ({}, []):
                yield self._name(key)
            for child in self._read.get(key, ()):
                yield from child.unread()

    def fault(self, keys: tuple[str, ...], demand: str) -> SettingError:
        key = next((key for key in keys if key in self._data), None)
        if key is None:
            return SettingError(f"{self._name(keys[0])} is missing")
        return SettingError(f"{self._name(key)} must be {demand}, got {shown(self._data[key])}")

    def field_name(self, *keys: str) -> str:
        """The whole path of the spelling that is there, or else of the first."""
        return self._name(next((key for key in keys if key in self._data), keys[0]))

    def _name(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key


def given(**values: Any) -> dict[str, Any]:
    """The values that are not None."""
    return {key: value for key, value in values.items() if value is not None}

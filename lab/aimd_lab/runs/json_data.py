"""Turns results into data that any JSON reader accepts."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from math import isfinite
from pathlib import PurePath
from typing import Any


def json_data(value: Any) -> Any:
    """Strict JSON data. NaN becomes null, and a dataclass also gets its properties named `…error`."""
    if isinstance(value, float):
        return value if isfinite(value) else None
    if is_dataclass(value):
        errors = [name for name, member in vars(type(value)).items() if isinstance(member, property)]
        names = [field.name for field in fields(value)] + [name for name in errors if name.endswith("error")]
        optional = [field.name for field in fields(value) if field.metadata.get("absent_if_none")]
        absent = [name for name in optional if getattr(value, name) is None]
        return {name: json_data(getattr(value, name)) for name in names if name not in absent}
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return json_data(value._asdict())
    if isinstance(value, Mapping):
        return {key: json_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_data(item) for item in value]
    return json_data(value.tolist()) if hasattr(value, "tolist") else value

"""Turns numpy's and pandas' values into Python's own, without importing either library."""

from collections.abc import Mapping
from typing import Any


def plain_data(value: Any) -> Any:
    """A copy made of numbers, text, lists and dicts. A value of any other type is left as it is.

    A DataFrame becomes a list with a dict for each row. A Series becomes a dict if its labels are text, as a
    row's are, and otherwise a list.
    """
    if type(value) in (list, tuple):
        return type(value)(map(plain_data, value))
    if isinstance(value, Mapping):
        return {plain_data(key): plain_data(item) for key, item in value.items()}
    if not is_numpy_or_pandas(value):
        return value
    if hasattr(value, "columns"):
        columns = [plain_data(value[name].to_numpy()) for name in value.columns]
        return [dict(zip(value.columns, row, strict=True)) for row in zip(*columns, strict=True)]
    if getattr(value, "ndim", 0):
        items = [plain_data(item) for item in (value.to_numpy() if hasattr(value, "to_numpy") else value)]
        is_row = hasattr(value, "keys") and items and all(isinstance(label, str) for label in value.index)
        return dict(zip(value.index, items, strict=True)) if is_row else items
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind == "f":
        # Through text, a 32-bit 0.1 becomes 0.1 and not 0.10000000149.
        return float(str(value))
    if kind in ("m", "M"):
        # As a number, a duration or a date would be a count of nanoseconds. As text it is refused.
        return str(value)
    return value.item() if kind in ("b", "i", "u", "U") else value


def is_numpy_or_pandas(value: object) -> bool:
    return type(value).__module__.partition(".")[0] in ("numpy", "pandas")

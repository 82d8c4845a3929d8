"""CSV files that are safe to open in a spreadsheet."""

import re
from collections.abc import Mapping, Sequence
from math import isnan
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from aimd_lab.runs.files import replacing

_ROWS_AT_ONCE = 2000
_GUARDED = re.compile(r"['=+\-@＝＋－＠\s]|.*\s\Z", re.DOTALL)
"""Text that gets a leading apostrophe: a formula, or text that a reader would trim or misread."""
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_NOT_PLAIN = re.compile(r"""^['=+\-@＝＋－＠ ]|[][",;\\]| $""")
"""Printable text that matches this needs an apostrophe, quotes or escaping."""
_JSON = msgspec.json.Encoder()


def write_csv(path: Path, columns: Mapping[str, Sequence[Any] | NDArray[Any]], kind: str = "run") -> None:
    """Write columns of equal length. Numbers keep every digit; NaN and None become empty cells."""
    rows = max(map(len, columns.values()), default=0)
    with replacing(path, kind) as file:
        file.write(",".join(map(_cell, columns)) + "\n")
        for first in range(0, rows, _ROWS_AT_ONCE):
            file.write(_lines([column[first : first + _ROWS_AT_ONCE] for column in columns.values()]))


def plain_text(cell: str) -> str:
    """The text that a cell stands for, without the apostrophe that kept it from being a formula."""
    return cell[1:] if cell.startswith("'") and _GUARDED.match(cell, 1) else cell


def _lines(columns: list[Sequence[Any] | NDArray[Any]]) -> str:
    plain = [_plain_values(column) for column in columns]
    if None in plain:
        return "\n".join(map(",".join, zip(*map(_cells, columns), strict=True))) + "\n"
    # The fast path: encode each row as a JSON array, and then delete its brackets and quotes.
    text = _JSON.encode_lines(zip(*plain, strict=True))
    return text.translate(None, b'["]').decode()


def _plain_values(column: Sequence[Any] | NDArray[Any]) -> Any:
    """The column as a list, if it holds numbers or text that neither CSV nor JSON escapes. Else None."""
    if not isinstance(column, np.ndarray):
        return None
    if column.strides == (0,) and len(column) > 1:
        # The column repeats one value, so encode that only once.
        first = _plain_values(column[:1])
        return first and [msgspec.Raw(_JSON.encode(first[0]))] * len(column)
    values = column.tolist()
    if column.dtype.kind in "fi":
        for row in np.flatnonzero(~np.isfinite(column)).tolist():
            values[row] = ""
        return values
    try:
        text = "".join(values)
    except TypeError:
        return None
    if text.isascii() and text.encode().isalnum():
        return values
    return values if text.isprintable() and not any(map(_NOT_PLAIN.search, set(values))) else None


def _cells(values: Sequence[Any] | NDArray[Any]) -> list[str]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "fi":
        # msgspec prints the shortest exact digits several times faster than repr does.
        return msgspec.json.encode(values.tolist()).decode()[1:-1].replace("null", "").split(",")
    return [_cell(value) for value in values]


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None or (isinstance(value, float) and isnan(value)) else str(value)
    if value.isalnum():
        return value
    text = "'" + value if _GUARDED.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

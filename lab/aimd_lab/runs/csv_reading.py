"""Reads a table of records back, also after a spreadsheet or an editor has saved it again."""

import csv
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, TextIO, TypeVar

import numpy as np
from numpy.typing import NDArray

from aimd_lab.runs.csv_writing import plain_text
from aimd_lab.runs.run import Columns
from aimd_shared.errors import SettingError
from aimd_shared.scenario.text_files import detect_encoding, split_each_way

Table = TypeVar("Table", bound=Columns)
_ROWS_AT_ONCE = 500
"""Small, so that rows are freed before the garbage collector spends time scanning them."""
_LINES_ABOVE_HEADER = 10
_OUTCOMES = ("done", "failed", "rejected", "expired", "unfinished")


def read_records(path: Path, table: type[Table]) -> Table:
    """Columns may come in any order and among others. A cell that could mean two things is refused."""
    with path.open("rb") as raw:
        encoding = detect_encoding(raw.read(4096))
    try:
        with path.open(encoding=encoding, newline="") as file:
            return table(**_read_columns(file, table))
    except UnicodeError:
        raise SettingError(f"{path}: not UTF-8 text; save it as CSV UTF-8") from None
    except (ValueError, csv.Error) as error:
        raise SettingError(f"{path}: {error}") from None


def _read_columns(file: TextIO, table: type[Columns]) -> dict[str, NDArray[Any]]:
    header, delimiter, header_line = _find_header(file, table)
    dtypes = {name: dtype for name, dtype in table.dtypes.items() if name in header}
    rows = _rows(file, delimiter, header, header_line)
    parts: dict[str, list[NDArray[Any]]] = {name: [np.empty(0, dtype)] for name, dtype in dtypes.items()}
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        lines, cells = zip(*chunk, strict=True)
        columns = dict(zip(header, zip(*cells, strict=False), strict=False))
        for name, dtype in dtypes.items():
            if dtype is np.object_:
                parts[name].append(_texts(name, columns[name], lines))
            else:
                parts[name].append(_numbers(name, columns[name], lines, dtype, delimiter == ";"))
    return {name: np.concatenate(column) for name, column in parts.items()}


def _find_header(file: TextIO, table: type[Columns]) -> tuple[list[str], str, int]:
    missing = wanted = [name for name in table.dtypes if name not in table.defaults]
    for number, line in enumerate(islice(file, _LINES_ABOVE_HEADER), start=1):
        for delimiter, (cells,) in split_each_way([line]):
            header = [cell.strip().lower() for cell in cells]
            if repeated := [name for name in table.dtypes if header.count(name) > 1]:
                raise ValueError(f"line {number}: the column {repeated[0]} appears twice")
            missing = min(missing, [name for name in wanted if name not in header], key=len)
            if not missing:
                return header, delimiter, number
    raise ValueError(f"the header lacks {', '.join(missing)}")


def _rows(file: TextIO, delimiter: str, header: list[str], above: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
    width = max(position for position, name in enumerate(header, start=1) if name)
    for row in reader:
        if not any(row) or (len(row) < width and not "".join(row).strip(" \t\x1a")):
            continue
        if len(row) != width and (len(row) < width or any(row[len(header) :])):
            raise ValueError(f"line {above + reader.line_num}: {len(row)} cells under {width} headings")
        yield above + reader.line_num, row


def _texts(name: str, cells: Sequence[str], lines: Sequence[int]) -> NDArray[Any]:
    # Equal cells share one string, which saves memory on a million rows.
    meaning = {cell: plain_text(cell if cell.startswith("'") else cell.strip()) for cell in set(cells)}
    if name == "outcome":
        meaning = {cell: text.lower() for cell, text in meaning.items()}
        if unknown := [cells.index(cell) for cell, text in meaning.items() if text not in _OUTCOMES]:
            row = min(unknown)
            raise ValueError(
                f"line {lines[row]}: outcome {cells[row]!r} is not one of {', '.join(_OUTCOMES)}"
            )
    return np.array([meaning[cell] for cell in cells], dtype=object)


def _numbers(
    name: str, cells: Sequence[str], lines: Sequence[int], dtype: type, decimal_comma: bool
) -> NDArray[Any]:
    try:
        numbers = np.array(cells, dtype=np.float64)
    except ValueError:
        numbers = np.array([_number(cell.replace(",", ".") if decimal_comma else cell) for cell in cells])
    wrong = np.isinf(numbers)
    if dtype is np.int64:
        wrong |= (numbers != np.round(numbers)) | (np.abs(numbers) > 2**53)
    if wrong.any():
        row = int(wrong.argmax())
        kind = "a whole number" if dtype is np.int64 else "a plain number such as 1234.5"
        raise ValueError(f"line {lines[row]}: {name} is {cells[row]!r}, not {kind}")
    return numbers.astype(dtype)


def _number(cell: str) -> float:
    """NaN for an empty cell. Infinity marks one that is not a number, since no record holds infinity."""
    try:
        return float(cell.strip() or "nan")
    except ValueError:
        return np.inf

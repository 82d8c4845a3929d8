"""Reads Parquet files, and large text tables a column at a time, with Arrow.

The row-by-row parser in `aimd_shared.workload.traces.rows` defines what a file means. This one only makes it
faster. It gives up at anything irregular, such as an empty cell, and leaves the file to that parser, which
can name the line at fault.
"""

from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from aimd_shared.errors import SettingError
from aimd_shared.workload.traces.rows import MAX_COUNT, MAX_SERIES, MAX_SPAN_S, ColumnPlan, ParsedRows
from aimd_shared.workload.traces.series.points import Series
from aimd_shared.workload.traces.sheet import PlainTable, Rows, Sheet, Skip
from aimd_shared.workload.traces.source import Source, check_size
from aimd_shared.workload.traces.times.duration_cells import Durations
from aimd_shared.workload.traces.times.timing import Timing

_Numbers = np.ndarray[Any, Any]
_REMARK = r"(?i)^\s*(#|sep=|```|(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?\s*$)"
_DIGITS_BELOW = {10**9: 9, 10**6: 6, 10**3: 3}


def read_parquet(source: Source) -> Sheet:
    from pyarrow import parquet

    with source.open() as file:
        content = pa.py_buffer(file.read())

    def opened() -> Any:
        return parquet.ParquetFile(pa.BufferReader(content))

    with _naming_damage():
        about = opened().metadata
        check_size(
            sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)), about.num_rows
        )

    def rows(skip: Skip) -> Rows:
        number = size = 0
        with _naming_damage():
            for batch in opened().iter_batches(1000):
                # Parquet stores a repeated value once, so the sizes in its metadata do not bound the memory.
                check_size(size := size + batch.nbytes)
                table = _flat(pa.Table.from_batches([batch]))
                for cells in zip(*map(_texts, table.columns), strict=True):
                    yield (number := number + 1), dict(zip(table.column_names, cells, strict=True))

    def as_table(names: Sequence[str]) -> Any:
        batches, size = [], 0
        for batch in opened().iter_batches(columns=list(names)):
            check_size(size := size + batch.nbytes)
            batches.append(batch)
        return _flat(pa.Table.from_batches(batches))

    return Sheet("Parquet", rows, as_table=as_table, point_is_decimal=True)


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        raise SettingError(
            f"the Parquet file is damaged or cut short: {' '.join(str(error).split())}"
        ) from None


def _flat(table: Any) -> Any:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _texts(column: Any) -> list[str]:
    kind, suffix = column.type, ""
    if pa.types.is_nested(kind):
        return [""] * len(column)
    if pa.types.is_duration(kind):
        column, suffix = column.cast(pa.int64()), f" {kind.unit}"
    elif pa.types.is_timestamp(kind):
        # Dropping the zone leaves the times in UTC.
        column, suffix = column.cast(pa.timestamp(kind.unit)), "Z" if kind.tz else ""
    if pa.types.is_floating(kind):
        # Arrow would write an epoch time as 1.7e+09, which is refused as having lost its digits.
        return ["" if value is None else repr(value).removesuffix(".0") for value in column.to_pylist()]
    try:
        return [
            "" if cell is None else cell.strip() + suffix for cell in column.cast(pa.string()).to_pylist()
        ]
    except pa.ArrowException:
        return [""] * len(column)


def parse_columns(sheet: Sheet, plan: ColumnPlan) -> ParsedRows | None:
    """None if the rows must be read one by one."""
    with suppress(pa.ArrowException, SettingError, KeyError, OverflowError, OSError, UnicodeError):
        names = plan.columns
        table = _read_plain(sheet.as_table, names) if isinstance(sheet.as_table, PlainTable) else None
        table = sheet.as_table(names) if callable(sheet.as_table) else table
        if table is not None and not any(table[name].null_count for name in _never_empty(plan)):
            return _parse_table(table, plan)
    return None


def _never_empty(plan: ColumnPlan) -> set[str]:
    """The columns in which an empty cell needs the row parser. A request may lack a duration or a status."""
    ends = plan.durations.columns if plan.durations and plan.durations.holds_ends else ()
    return {*plan.timing.columns, *plan.amounts, *plan.labels, *ends, *(plan.size[:1] if plan.size else ())}


def _read_plain(plain: PlainTable, names: Sequence[str]) -> Any:
    source, first = plain.source, plain.names[0]
    if source.encoding not in ("utf-8", "utf-8-sig"):
        return None
    wanted = list(dict.fromkeys([*names, first]))
    with source.open() as file:
        table = csv.read_csv(
            file,
            csv.ReadOptions(column_names=plain.names, skip_rows=plain.lines_above),
            csv.ParseOptions(delimiter=plain.delimiter or "\x1f"),
            csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())),
        )
    # Fewer rows than lines means that a stray quote has joined some.
    if len(table) != source.line_count - plain.lines_above:
        return None
    if first not in names[:1] and compute.any(compute.match_substring_regex(table[first], _REMARK)).as_py():
        return None
    return table


def _parse_table(table: Any, plan: ColumnPlan) -> ParsedRows | None:
    stamps = _stamps(table, plan.timing)
    took_ns = _durations_ns(table, plan.durations, plan.timing, stamps) if plan.durations else np.empty(0)
    if plan.durations and plan.durations.is_subtracted:
        stamps = stamps - np.nan_to_num(took_ns).astype(np.int64)
    failed = np.empty(0)
    if plan.outcomes:
        texts, codes = _coded(_without_nulls(table[plan.outcomes.column]))
        failed = np.array([bool(plan.outcomes.has_failed(text)) for text in texts], np.float64)[codes]
    origin = int(stamps.min())
    if int(stamps.max()) - origin > MAX_SPAN_S * 10**9:
        return None
    times = (stamps - origin) / 1e9
    values = {name: _amounts(table[name], amount, amount("1")) for name, amount in plan.amounts.items()}
    sizes = _amounts(table[plan.size[0]], plan.size[1], 1) if plan.size else times[:0]
    if any(column.max(initial=0) > MAX_COUNT for column in (*values.values(), sizes)):
        return None
    found = ParsedRows([], origin)
    for labels, rows in _groups(table, plan.labels):
        steps_back = int(np.count_nonzero(np.diff(times[rows]) < 0))
        if steps_back:
            rows = np.arange(len(times))[rows][np.argsort(times[rows], kind="stable")]
        found.steps_back += steps_back
        own_times, own_sizes, own_durations, own_failed = (
            _array(column[rows] if len(column) else column)
            for column in (times, sizes, took_ns / 1e9, failed)
        )
        found.series += [
            Series(name, labels, own_times, _array(column[rows]), own_sizes)
            for name, column in values.items()
        ] or [Series("", labels, own_times, sizes=own_sizes, durations_s=own_durations, failed=own_failed)]
    found.is_sorted = True
    return found


def _groups(table: Any, names: Sequence[str]) -> list[tuple[dict[str, str], Any]]:
    if not names:
        return [({}, slice(None))]
    coded = [_coded(table[name]) for name in names]
    keys = np.ravel_multi_index([codes for _, codes in coded], [len(texts) for texts, _ in coded])
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order])) + 1
    if len(starts) >= MAX_SERIES:
        raise OverflowError
    return [
        ({name: texts[codes[rows[0]]] for name, (texts, codes) in zip(names, coded, strict=True)}, rows)
        for rows in sorted(np.split(order, starts), key=lambda rows: rows[0])
    ]


def _durations_ns(table: Any, durations: Durations, timing: Timing, stamps: _Numbers) -> _Numbers:
    """NaN where a request has none."""
    parts = [_without_nulls(table[name]) for name in durations.columns]
    column = parts[0]
    if len(parts) > 1:
        column = compute.binary_join_element_wise(*(part.cast(pa.string()) for part in parts), " ")

    def parse(text: str) -> float:
        took_ns = durations.parse(text)
        return np.nan if took_ns is None else took_ns

    if durations.holds_ends:
        took_ns = (_stamps(table, replace(timing, columns=durations.columns)) - stamps).astype(np.float64)
    else:
        took_ns = np.rint(_amounts(column, parse, durations.to_ns("1")))
    return np.where(took_ns >= 0, took_ns, np.nan)


def _without_nulls(column: Any) -> Any:
    return pa.chunked_array([_texts(column)]) if column.null_count else column


def _stamps(table: Any, timing: Timing) -> _Numbers:
    if not timing.columns:
        return np.arange(len(table)) * timing.unit_ns
    if len(timing.columns) > 1:
        parts = [table[name].cast(pa.string()) for name in timing.columns]
        column = compute.binary_join_element_wise(*parts, " ")
    else:
        column = table[timing.columns[0]]
    for convert in (_dates_ns, _whole_ns, _fractions_ns) if timing.is_plain else ():
        with suppress(pa.ArrowException, OverflowError):
            stamps = convert(column, timing.unit_ns)
            if _agrees(column, stamps, timing.to_ns, 1000):
                return stamps
    texts, codes = _coded(column)
    return np.array(list(map(timing.to_ns, texts)), np.int64)[codes]


def _dates_ns(column: Any, unit_ns: int) -> _Numbers:
    if unit_ns:
        raise OverflowError
    try:
        # Try one cell first, because a cast that fails on a whole column is slow.
        column[:1].cast(kind := pa.timestamp("ns"))
    except pa.ArrowInvalid:
        column[:1].cast(kind := pa.timestamp("ns", "UTC"))
    stamps: _Numbers = _numbers(column.cast(kind), np.int64) // 1000 * 1000
    return stamps


def _whole_ns(column: Any, unit_ns: int) -> _Numbers:
    column[:100].cast(pa.int64())
    values = _numbers(column.cast(pa.int64()), np.int64)
    if not unit_ns or int(np.abs(values).max()) * unit_ns >= 2**62:
        raise OverflowError
    return values * unit_ns


def _fractions_ns(column: Any, unit_ns: int) -> _Numbers:
    """Fractional times go through decimals, because a float cannot hold an epoch time to the nanosecond."""
    if unit_ns not in _DIGITS_BELOW:
        raise OverflowError
    exact = column.cast(pa.string()).cast(pa.decimal128(38, _DIGITS_BELOW[unit_ns]), safe=False)
    low, high = _numbers(exact, np.int64, 2).reshape(-1, 2).T
    if (high != low >> 63).any():
        raise OverflowError
    return low.copy()


def _amounts(column: Any, read: Callable[[str], float], scale: float) -> _Numbers:
    with suppress(pa.ArrowException):
        column[:100].cast(pa.float64())
        values = _numbers(column.cast(pa.float64()), np.float64) * scale
        if np.isfinite(values).all() and values.min() >= 0 and _agrees(column, values, read, 1e-6 * scale):
            return values
    texts, codes = _coded(column)
    return np.array(list(map(read, texts)), np.float64)[codes]


def _agrees(column: Any, values: _Numbers, read: Callable[[str], float], within: float) -> bool:
    """Whether Arrow and the row parser agree on a sample of cells. They may differ over 1.200, say."""
    rows = [*range(0, len(column), len(column) // 20 + 1)]
    if values.dtype == np.float64:
        rows.append(int(np.argmax(values % 1 != 0)))
    return all(abs(read(_texts(column[row : row + 1])[0]) - values[row].item()) <= within for row in rows)


def _coded(column: Any) -> tuple[list[str], _Numbers]:
    """The distinct cells, and which of them each row has."""
    coded = column.combine_chunks().dictionary_encode()
    return _texts(coded.dictionary), _numbers(pa.chunked_array([coded.indices.cast(pa.int32())]), np.int32)


def _numbers(column: Any, kind: type[np.generic], width: int = 1) -> _Numbers:
    """A column as a numpy array. Arrow's `to_numpy` imports pandas, which is slower than the whole read."""
    return np.concatenate(
        [
            np.frombuffer(chunk.buffers()[1], kind, (chunk.offset + len(chunk)) * width)[
                chunk.offset * width :
            ]
            for chunk in column.chunks
            if len(chunk)
        ]
    )


def _array(values: _Numbers) -> "array[float]":
    return array("d", values.tobytes())

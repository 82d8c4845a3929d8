"""Reads CSV, TSV and the like. It finds the delimiter, and the header below any title rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from aimd_shared.errors import SettingError
from aimd_shared.scenario.text_files import split_each_way
from aimd_shared.workload.traces.formats.across import Record, read_across
from aimd_shared.workload.traces.names import TOTALS, names_end, names_time
from aimd_shared.workload.traces.numbers import is_number, split_figure
from aimd_shared.workload.traces.sheet import PlainTable, Rows, Sheet, Skip
from aimd_shared.workload.traces.source import MAX_LINE_BYTES, Source
from aimd_shared.workload.traces.times.dates import is_clock, is_date

_LAYOUTS = {
    "\t": "TSV",
    ";": "CSV with semicolons",
    "|": "columns between bars",
    ",": "CSV",
    " ": "columns between spaces",
    "": "one column",
}
_HEAD_ROWS = 200
_MAX_PREAMBLE_ROWS = 30
_LOGGED_MILLISECONDS = re.compile(r"[-\d]{10} [\d:]{8},\d{3} +[^\s,;]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|[A-Z]{3,6}[!?])(?![^\s,;|])")
_RULE = re.compile(r"[-=+:| ]{3,}")
_STATUS_HEADER = re.compile(r"[^\W\d]{2,}(?:,[1-5]\d\d){2,}")
_CLOUDWATCH_ROWS = ["Id", "StatusCode", "Messages", "Full label", "Label"]
_LARGE_BYTES = 2**20
"""Below this, loading a library takes longer than reading row by row."""


def read_delimited(source: Source, decimal: str | None) -> Sheet:
    # vegeta keeps each response's body in a cell.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    delimiter = _find_delimiter(source.head(_HEAD_ROWS), decimal)
    head = list(islice(_records(source.lines(), delimiter), _HEAD_ROWS))
    if not head:
        raise SettingError("the file has no rows")
    width = Counter(len(cells) for _, cells in reversed(head)).most_common(1)[0][0]
    if across := read_across(_LAYOUTS[delimiter], head, lambda: _records(source.lines(), delimiter)):
        return across
    about = {cells[0]: cells for _, cells in head[:10] if cells[0] in _CLOUDWATCH_ROWS}
    if is_cloudwatch := {"Full label", "Label"} <= about.keys():
        index: int | None = [cells for _, cells in head].index(about["Label"])
    else:
        index = _find_header([cells for _, cells in head], width)
    notes, units, last_above = [], {}, 0
    if index is None:
        header = _commented_header(source, delimiter, width) or [""] * width
    else:
        last_above, header = head[index]
        if index:
            notes.append(f"the header is on line {last_above}; what is above it is left out")
    names = _distinct(header[1:] if header[0] == "#" and len(header) > width else header)
    if index is not None and index + 2 < len(head) and not any(map(_has_figure, head[index + 1][1])):
        last_above, cells = head[index + 1]
        units = dict(zip(names, cells, strict=False))
        notes.append(f"line {last_above} has no figures, and is taken as a row of units")

    def rows(skip: Skip) -> Rows:
        for line, cells in _split(source.lines(), delimiter):
            if line <= last_above or cells == header:
                continue
            if _is_remark(cells):
                if _could_be_row(cells, len(names)):
                    skip(line, "a row that starts with #")
                continue
            # A log that is split at spaces has extra cells from its free text, which do no harm.
            if any(cells[len(names) :]) and not (delimiter == " " and index is None):
                raise SettingError(
                    f"line {line:,} has {len(cells)} cells, not {len(names)}; "
                    f"a cell with {delimiter!r} in it needs quotes"
                )
            if TOTALS.fullmatch(cells[0]) and not any(is_date(cell) for cell in cells):
                skip(line, "a total")
            else:
                yield line, dict(zip(names, cells, strict=False))

    sheet = Sheet(_LAYOUTS[delimiter], rows, notes, units=units, point_may_group=delimiter == ";")
    if source.size > _LARGE_BYTES and delimiter != " ":
        first_row = next((line for line, _ in head if line > last_above), 1)
        notes_above: list[int] = []
        # Arrow is used only if nothing before the first row needs a warning, since it would give none.
        if (
            next(rows(lambda line, reason: notes_above.append(line)), (0,))[0] == first_row
            and not notes_above
        ):
            sheet.as_table = PlainTable(source, delimiter, names, first_row - 1)
    if is_cloudwatch:
        _describe_cloudwatch(sheet, names, about)
    return sheet


def _describe_cloudwatch(sheet: Sheet, names: list[str], about: dict[str, list[str]]) -> None:
    """CloudWatch's console exports each metric's statistic and period in rows above the header."""
    sheet.layout, sheet.time_column, sheet.series = "CloudWatch CSV", names[0], names[1:]
    full_labels = [" ".join(label.split()) for label in about["Full label"]]
    sheet.aliases = {label: [name] for label, name in zip(full_labels, names, strict=False)}
    for label in full_labels:
        if match := re.search(r"Count (Average|Minimum|Maximum) \d+$", label):
            sheet.warnings.append(f"a count was exported as its {match[1]}, and only its Sum counts requests")
    if len(periods := {label.rpartition(" ")[2] for label in full_labels[1:]}) == 1:
        sheet.interval_s = float(period) if (period := periods.pop()).isdecimal() else None
    if "PartialData" in about.get("StatusCode", ()):
        sheet.warnings.append("CloudWatch gave only a part of the series")


def _records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    return (record for record in _split(lines, delimiter) if not _is_remark(record[1]))


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    """The rows that hold something, with their cells trimmed."""
    split: Iterator[Record]
    if delimiter in ("", " "):
        split = (
            (number, line.split() if delimiter else [line.strip().strip('"')])
            for number, line in enumerate(lines, 1)
        )
    else:
        split = _quoted_records(lines, delimiter)
    return (record for record in split if any(record[1]))


def _is_remark(cells: list[str]) -> bool:
    if cells[0] == "#" and any(map(names_time, cells[1:])):
        # A header whose first column, of row numbers, is called #.
        return False
    if re.fullmatch(r"#\d+", cells[0]) and any(map(is_date, cells[1:])):
        # A row that starts with an id, such as #1042.
        return False
    return _is_comment(cells[0]) or (
        bool(_RULE.fullmatch(cells[0] or "---")) and bool(_RULE.fullmatch("".join(cells)))
    )


def _is_comment(text: str) -> bool:
    return text.startswith(("#", "sep=")) and not _SPREADSHEET_ERROR.match(text)


def _could_be_row(remark: list[str], width: int) -> bool:
    cells = remark[1:] if remark[0] == "#" and len(remark) > width else remark
    return len(cells) == width and any(_is_value(cell.lstrip("# ")) for cell in cells)


def _quoted_records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    # Strict, because a stray quote would otherwise swallow the rows after it without a word.
    trimmed = (line.rstrip(" \n") + "\n" for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise SettingError(f"line {number:,} has a stray or unclosed quote ({error})") from None


def _find_delimiter(head: list[str], decimal: str | None) -> str:
    lines = [line for line in head if not _is_comment(line) and line.strip(",;|")]
    # Judge by the later lines, since the first ones may be titles.
    body = lines[min(len(lines) // 2, _MAX_PREAMBLE_ROWS) :]
    if all(_is_value(line.strip('"')) for line in body):
        # Each line is one value, or two whole numbers that look like one with a decimal comma.
        titles = [line for line in lines if not _has_figure(line)]
        if "," not in "".join(body) or ("," not in titles[-1] if titles else decimal == ","):
            return "" if not any(" " in line and is_number(line) for line in body) else " "
    if body and all(_LOGGED_MILLISECONDS.match(line) for line in body):
        return " "
    for delimiter, rows in split_each_way(body):
        split = [cells for cells in rows if len(cells) > 1 and any(_is_value(cell.strip()) for cell in cells)]
        if len(split) > len(rows) / 2:
            return delimiter
    for delimiter in "\t;,":
        if all(delimiter in line for line in lines):
            return delimiter
    is_table = sum(any(map(_is_value, line.split())) and " " in line for line in body) > len(body) / 2
    has_one_name = bool(lines) and " " not in lines[0] and names_time(lines[0])
    return " " if is_table and not has_one_name else ""


def _find_header(head: list[list[str]], width: int) -> int | None:
    top = list(enumerate(head[:_MAX_PREAMBLE_ROWS]))
    wide = [(i, cells) for i, cells in top if len(cells) >= width - 1 and not any(map(_is_value, cells))]
    named = [i for i, cells in wide if any(map(names_time, cells))]
    if not named:
        # A header may hold numbers, such as status codes. A title that has a date is no header.
        named = [
            i
            for i, cells in top[:-1]
            if len(cells) >= width
            and (names_time(cells[0]) or names_end(cells[0]) or _STATUS_HEADER.fullmatch(",".join(cells)))
            and not any(map(is_date, cells))
            and _is_value(head[i + 1][0])
        ]
    if named:
        # Of two headers in a row the lower has the columns' own names, unless it is their units.
        lower = named[0] + 1
        is_lower = lower in named and all(head[lower]) and not all(head[named[0]])
        return lower if is_lower else named[0]
    patterns = [tuple(map(_has_figure, cells)) for cells in head]
    data_pattern = Counter(reversed(patterns)).most_common(1)[0][0]
    header = None
    for index, cells in top:
        if any(data_pattern) and patterns[index] == data_pattern:
            break
        follows_header = header == index - 1 and all(head[index - 1]) and len(head[index - 1]) >= width
        if (index, cells) in wide and not follows_header:
            header = index
    return header


def _commented_header(source: Source, delimiter: str, width: int) -> list[str] | None:
    """numpy, gnuplot and W3C logs put the names in a comment."""
    for line in source.head(_MAX_PREAMBLE_ROWS):
        text = line.lstrip("# ").removeprefix("Fields:")
        for cells in ([cell.strip() for cell in text.split(delimiter or "\n")], text.split()):
            if line[0] == "#" and len(cells) == width and any(map(names_time, cells)):
                return None if any(map(_is_value, cells)) else cells
    return None


def _distinct(header: list[str]) -> list[str]:
    """Makes the names unique: an empty or repeated one gets its column's number."""
    names: dict[str, None] = {}
    for number, name in enumerate(header, 1):
        names[f"{name} {number}".strip() if not name or name in names else name] = None
    return list(names)


def _is_value(cell: str) -> bool:
    return is_number(split_figure(cell)[0]) or is_date(cell) or is_clock(cell)


def _has_figure(cell: str) -> bool:
    return bool(re.search(r"^\W*\d|\d:\d\d", cell))

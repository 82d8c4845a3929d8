"""An xlsx workbook's sheet as lines of text, so that it is read like the CSV that it would export."""

import csv
import io
import re
import zipfile
from datetime import timedelta
from functools import reduce

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from aimd_shared.errors import SettingError, shown
from aimd_shared.workload.traces.advice import NeedsOption
from aimd_shared.workload.traces.packing import naming_damage
from aimd_shared.workload.traces.source import Source, check_size

MAX_CELLS = 30_000_000
_COLUMN = re.compile(rb"""\sr=["']([A-Z]{1,3})\d""")
_ROW = re.compile(rb"""\sr=["'][A-Z]{0,3}(\d{1,10})["']""")


def as_text(source: Source, wanted: str | None) -> Source:
    with source.open() as file:
        content = io.BytesIO(file.read())
    with naming_damage("xlsx"):
        _check_limits(zipfile.ZipFile(content))
    content.seek(0)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    try:
        book = CalamineWorkbook.from_filelike(content)
        for row in book.get_sheet_by_name(_sheet_name(book, wanted)).iter_rows():
            cells = list(map(_text, row))
            # A CSV file that was opened with the wrong delimiter has each line in one cell.
            size = text.write(cells[0] + "\n") if len(cells) == 1 else writer.writerow(cells)
            check_size(text.tell() + size)
    except CalamineError as error:
        raise SettingError(f"the xlsx file is damaged or cut short: {error}") from None
    return source.with_text(text.getvalue().encode())


def _check_limits(archive: zipfile.ZipFile) -> None:
    """calamine holds a sheet as a full rectangle, so one stray cell far away would take gigabytes."""
    check_size(sum(entry.file_size for entry in archive.infolist()))
    for entry in archive.infolist():
        columns, rows, tail = {b"A"}, 1, b""
        with archive.open(entry) as part:
            while chunk := part.read(2**20):
                if "worksheets/" in entry.filename:
                    columns.update(_COLUMN.findall(tail + chunk))
                    rows = max(rows, *map(int, set(_ROW.findall(tail + chunk))), 1)
                    tail = chunk[-32:]
        width = max(reduce(lambda number, letter: number * 26 + letter - 64, name, 0) for name in columns)
        if width * rows > MAX_CELLS:
            raise SettingError(
                f"a sheet spans {rows:,} rows and {width:,} columns, and the limit is {MAX_CELLS:,} cells; "
                "delete what is not needed, or export it as CSV"
            )


def _sheet_name(book: CalamineWorkbook, wanted: str | None) -> str:
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    for name in names:
        if (len(names) == 1 and not wanted) or name.casefold().split() == (wanted or "").casefold().split():
            return name
    heights = {name: book.get_sheet_by_name(name).height for name in names}
    filled = sorted(filter(heights.__getitem__, names), key=heights.__getitem__, reverse=True)
    if not filled:
        raise SettingError("the file is empty")
    if len(filled) == 1 and not wanted:
        return filled[0]
    raise NeedsOption(
        f"there is no sheet {shown(wanted)}" if wanted else f"the workbook has {len(filled)} sheets",
        *((f"for the one of {heights[name]:,} rows", "sheet", name) for name in filled[:8]),
    )


def _text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.3f} s"
    return str(value)

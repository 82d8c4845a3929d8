"""Reads JMeter's results. If a sample has sub-results, those are the requests and it is only their sum."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from xml.parsers import expat

from aimd_shared.errors import SettingError
from aimd_shared.workload.traces.sheet import Row, Rows, Sheet, Skip
from aimd_shared.workload.traces.source import Source

_NOTE = "samples that sum up a transaction or their own sub-results do not count"
_TRANSACTION = "Number of samples in transaction"
_DEFAULT_NAMES = {
    "1": "timeStamp",
    "2": "elapsed",
    "3": "label",
    "5": "responseMessage",
    "6": "threadName",
    "8": "success",
}
_NAMELESS = re.compile(r"\d{13} \d+ (?:true|false)")


@dataclass(frozen=True)
class _Sample:
    line: int
    row: Row
    label: str
    start: str
    elapsed: str

    def holds(self, other: "_Sample") -> bool:
        """Whether `other` is a sub-result: named Home-0, Home-1 or by its URL, and begun within this one."""
        is_numbered = other.label.startswith(self.label) and re.fullmatch(
            r"(-\d+)+", other.label[len(self.label) :]
        )
        if not (self.start + self.elapsed + other.start).isdecimal() or not (
            self.start and self.elapsed and other.start
        ):
            return other.label == f"{self.label}-0"
        after_ms = int(other.start) - int(self.start)
        if is_numbered:
            return 0 <= after_ms < max(int(self.elapsed), 1)
        return after_ms == 0 and other.label != self.label and other.label.startswith(("http://", "https://"))


def recognise_table(sheet: Sheet, named: Mapping[str, str]) -> Sheet:
    """JMeter's CSV. `named` maps each column's name in lower case to its name as written."""

    def rows(skip: Skip) -> Rows:
        # Hold back each thread's latest sample, since only the next one shows whether it was a parent.
        waiting: dict[str, _Sample] = {}
        thread = ""
        for line, row in sheet.rows(skip):
            own_thread, message, *cells = (
                row.get(named.get(name, name), "")
                for name in ("threadname", "responsemessage", "label", "timestamp", "elapsed")
            )
            if message.startswith(_TRANSACTION):
                continue
            # A sub-result may name no thread.
            thread = " ".join(own_thread.split()) or thread
            sample, before = _Sample(line, row, *cells), waiting.pop(thread, None)
            if before and not before.holds(sample):
                yield before.line, before.row
            waiting[thread] = sample
        yield from ((sample.line, sample.row) for sample in waiting.values())

    return replace(
        sheet,
        layout="JMeter results",
        rows=rows,
        time_column=named["timestamp"],
        time_is="start",
        duration=(named["elapsed"], "ms"),
        notes=[*sheet.notes, _NOTE],
        as_table=None,
    )


def with_default_names(sheet: Sheet) -> Sheet:
    """Names the columns of results that were saved with no header. Any other sheet is left alone."""
    if not all(_NAMELESS.fullmatch(" ".join(row.get(n, "") for n in "128")) for row in sheet.sample or [{}]):
        return sheet

    def rows(skip: Skip) -> Rows:
        for line, row in sheet.rows(skip):
            yield line, {_DEFAULT_NAMES.get(number, number): cell for number, cell in row.items()}

    return replace(sheet, rows=rows, as_table=None, aliases={n: [name] for n, name in _DEFAULT_NAMES.items()})


def read_xml(source: Source) -> Sheet:
    def rows(skip: Skip) -> Rows:
        # For each open element, its attributes while it is a sample with no sample inside it.
        leaves: list[Row | None] = []
        found: list[Row] = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            is_sample = tag in ("httpSample", "sample")
            if is_sample and leaves:
                leaves[-1] = None
            leaves.append(
                attributes if is_sample and not attributes.get("rm", "").startswith(_TRANSACTION) else None
            )

        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        parser.EndElementHandler = lambda tag: found.extend(filter(None, [leaves.pop()]))
        for number, line in source.filled_lines():
            if "<!ENTITY" in line and not leaves:
                raise SettingError(f"line {number:,}: XML entities are not read")
            try:
                parser.Parse(line + "\n")
            except expat.ExpatError as error:
                raise SettingError(
                    f"line {number:,} is not valid XML: {expat.ErrorString(error.code)}"
                ) from None
            yield from ((number, row) for row in found)
            found.clear()
        # A test that was stopped leaves its last sample open.
        yield from ((source.line_count, row) for row in leaves if row)

    def rows_with_success(skip: Skip) -> Rows:
        return ((line, {**row, "success": row.get("s", "")}) for line, row in rows(skip))

    sheet = Sheet("JMeter XML results", rows_with_success, [_NOTE], time_unit="ms")
    return sheet.with_requests(sheet.layout, "ts", "start", ("t", "ms"))

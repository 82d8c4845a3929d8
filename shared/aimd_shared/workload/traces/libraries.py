"""What trace reading needs from large libraries, which this package does not import.

The lab implements this with Arrow and calamine in `aimd_lab.traces`, and hands it to a `TraceReader`.
"""

from collections.abc import Hashable
from typing import Protocol

from aimd_shared.workload.traces.rows import ColumnPlan, ParsedRows
from aimd_shared.workload.traces.sheet import Sheet
from aimd_shared.workload.traces.source import Source


class TableLibraries(Hashable, Protocol):
    def read_parquet(self, source: Source) -> Sheet: ...

    def workbook_as_text(self, source: Source, sheet_name: str | None) -> Source:
        """One sheet of an xlsx workbook, as tab-separated text."""

    def parse_columns(self, sheet: Sheet, plan: ColumnPlan) -> ParsedRows | None:
        """A faster `parse_rows` for a large table. None if the rows must be read one by one."""

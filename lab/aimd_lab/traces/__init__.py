"""`read_trace`: the workload package's trace reader, with the libraries for Parquet, xlsx and large tables.

Each library is loaded only for a file that needs it. They are slow to load, and the Docker image has none.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from aimd_shared.errors import SettingError
from aimd_shared.workload.traces import TraceReader
from aimd_shared.workload.traces.rows import ColumnPlan, ParsedRows
from aimd_shared.workload.traces.sheet import Sheet
from aimd_shared.workload.traces.source import Source


class _InstalledLibraries:
    def read_parquet(self, source: Source) -> Sheet:
        with _naming_missing_library("Parquet"):
            from aimd_lab.traces.arrow import read_parquet
        return read_parquet(source)

    def workbook_as_text(self, source: Source, sheet_name: str | None) -> Source:
        with _naming_missing_library("a workbook"):
            from aimd_lab.traces.workbook import as_text
        return as_text(source, sheet_name)

    def parse_columns(self, sheet: Sheet, plan: ColumnPlan) -> ParsedRows | None:
        try:
            from aimd_lab.traces.arrow import parse_columns
        except ImportError:
            return None
        return parse_columns(sheet, plan)


@contextmanager
def _naming_missing_library(what: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise SettingError(
            f"reading {what} needs the {error.name} package, which is not installed here; "
            "install it, or export the file as CSV"
        ) from None


read_trace = TraceReader(_InstalledLibraries())

"""A trace file's lines: unpacked, decoded and within the size limits."""

import gzip
import io
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO, cast

from aimd_shared.errors import SettingError
from aimd_shared.scenario.text_files import detect_encoding

MAX_BYTES = 512 * 2**20
MAX_LINES = 10_000_000
MAX_LINE_BYTES = 32 * 2**20
_CHUNK = 2**20
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or export it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; export it as CSV",
    b"PAR1": "Parquet; export it as CSV",
    b"BZh9": "bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "zstd; unpack it, or use gzip",
}


def option(name: str) -> str:
    """An option as a scenario and as `aimd trace` spell it."""
    return f"{name} (--{name.replace('_', '-')})"


class Source:
    """Can be read more than once, so that a doubt is settled by a scan and not by holding the text."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        if not path.is_file():
            raise SettingError("not a regular file" if path.exists() else "no such file")
        if path.stat().st_size > MAX_BYTES:
            raise _too_large()
        self._path = path
        with path.open("rb") as file:
            self.gzipped = file.read(2) == b"\x1f\x8b"
        try:
            head = self._measure()
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise SettingError(f"the gzip file is damaged or cut short: {error}") from None
        self.encoding = encoding or detect_encoding(head)
        for mark, what in _OTHER_FORMATS.items():
            if head.startswith(mark):
                raise SettingError(f"this is {what}")
        try:
            text = io.TextIOWrapper(io.BytesIO(head), self.encoding, errors="replace").read()
        except (LookupError, UnicodeError):
            raise SettingError(f"{option('encoding')} {self.encoding!r} cannot decode this file") from None
        if "\0" in text:
            raise SettingError(
                "this is a binary file, not text; unpack a tar archive, convert vegeta's results with "
                "`vegeta encode`, and export Gatling's binary log as text"
            )

    def _open(self) -> BinaryIO:
        return cast(BinaryIO, gzip.open(self._path)) if self.gzipped else self._path.open("rb")

    def _measure(self) -> bytes:
        """Check the limits before any parsing. A gzip file's own record of its size can be false."""
        head, line_bytes, feeds, returns = b"", 0, 0, 0
        self.size = 0
        with self._open() as file:
            while chunk := file.read(_CHUNK):
                head = head or chunk[:4096]
                self.size += len(chunk)
                feeds += chunk.count(b"\n")
                returns += chunk.count(b"\r")
                line_bytes = 0 if b"\n" in chunk or b"\r" in chunk else line_bytes + len(chunk)
                if self.size > MAX_BYTES or max(feeds, returns) > MAX_LINES:
                    raise _too_large()
                if line_bytes > MAX_LINE_BYTES:
                    raise SettingError(f"a line is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB")
        return head

    def lines(self) -> Iterator[str]:
        """Every line with its end. Times and counts are ASCII, so other undecodable bytes do no harm."""
        with io.TextIOWrapper(self._open(), self.encoding, errors="replace") as text:
            for line in text:
                # Files that were joined end to end keep their marks. A code fence comes with a paste.
                yield "\n" if line.startswith(("```", "\x1a")) else line.lstrip("\ufeff")

    def filled_lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, stripped, each with its number."""
        return ((number, text) for number, line in enumerate(self.lines(), 1) if (text := line.strip()))

    def head(self, count: int) -> list[str]:
        return [line[:10_000] for _, line in islice(self.filled_lines(), count)]


def _too_large() -> SettingError:
    return SettingError(
        f"a trace may have at most {MAX_BYTES // 2**20} MiB and {MAX_LINES:,} lines once unpacked; "
        "cut it, or reduce it to counts per interval"
    )

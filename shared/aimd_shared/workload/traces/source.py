"""A trace file's content: unpacked, decoded and within the size limits."""

import copy
import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from pathlib import Path
from typing import IO, Literal, Self

from aimd_shared.errors import SettingError
from aimd_shared.scenario.text_files import detect_encoding
from aimd_shared.workload.traces.advice import option
from aimd_shared.workload.traces.packing import Layer, find_layer, naming_damage, packing_of, unpacked

MAX_BYTES = 512 * 2**20
MAX_LINES = 10_000_000
MAX_LINE_BYTES = 32 * 2**20
_MAX_LAYERS = 3
_CHUNK = 2**20
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save it as xlsx, or export it as CSV",
    b"7z\xbc\xaf": "a 7z archive; unpack it",
    b"Rar!\x1a": "a RAR archive; unpack it",
    b"ARROW1": "an Arrow file; export it as Parquet or CSV",
}
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")


class Source:
    """A file that can be read many times. Questions about it are settled by another scan, to save memory."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        if not path.is_file():
            raise SettingError("not a regular file" if path.exists() else "no such file")
        self.size = path.stat().st_size
        check_size(self.size)
        path.open("rb").close()
        self._file: Callable[[], IO[bytes]] = lambda: path.open("rb")
        self._layers: list[Layer] = []
        self.format: Literal["text", "Parquet", "xlsx"] = "text"
        self.line_count = 0
        """The number of lines, up to the last that is not empty."""
        head = self._unwrap()
        self.packing = [layer.name for layer in self._layers]
        self.encoding = encoding or detect_encoding(head)
        if self.format == "text":
            self._check_text(head)

    def open(self) -> AbstractContextManager[IO[bytes]]:
        return unpacked(self._file(), self._layers)

    def with_text(self, content: bytes) -> Self:
        """A copy whose content is this UTF-8 text, such as a workbook's sheet after conversion."""
        other = copy.copy(self)
        other._file, other._layers = lambda: io.BytesIO(content), []
        other.format, other.encoding = "text", "utf-8"
        other._measure(is_text=True)
        return other

    def _unwrap(self) -> bytes:
        """Finds the layers of packing, checks each against the size limits, and returns the first bytes."""
        while True:
            with naming_damage(self._layers[-1].name) if self._layers else nullcontext():
                with self.open() as file:
                    head = file.read(4096)
                packing = packing_of(head)
                if head.startswith(b"PAR1") and b"\0" in head:
                    self.format = "Parquet"
                self._measure(is_text=not packing and self.format == "text")
            if not packing:
                return head
            with naming_damage(packing), self.open() as file:
                layer = find_layer(packing, file)
            if layer is None:
                self.format = "xlsx"
                return head
            if len(self._layers) == _MAX_LAYERS:
                raise SettingError(f"the file is packed more than {_MAX_LAYERS} times over; unpack it")
            self._layers.append(layer)

    def _measure(self, *, is_text: bool) -> None:
        """Counts bytes and lines by reading them, since the size that a packed file declares can be false."""
        self.size = line_bytes = feeds = returns = 0
        with self.open() as file:
            while chunk := file.read(_CHUNK):
                self.size += len(chunk)
                if is_text:
                    feeds += chunk.count(b"\n")
                    returns += chunk.count(b"\r") if b"\r" in chunk else 0
                    line_bytes = 0 if b"\n" in chunk or b"\r" in chunk else line_bytes + len(chunk)
                    self.line_count = feeds + 1 - chunk.count(b"\n", len(chunk.rstrip(b"\r\n")))
                check_size(self.size, max(feeds, returns))
                if line_bytes > MAX_LINE_BYTES:
                    raise SettingError(f"a line is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB")

    def _check_text(self, head: bytes) -> None:
        for mark, what in _OTHER_FORMATS.items():
            if head.startswith(mark):
                raise SettingError(f"this is {what}")
        try:
            text = io.TextIOWrapper(io.BytesIO(head), self.encoding, errors="replace").read()
        except (LookupError, UnicodeError):
            raise SettingError(f"{option('encoding')} {self.encoding!r} cannot decode this file") from None
        if "\0" in text:
            raise SettingError(
                "this is a binary file, not text; convert vegeta's results with `vegeta encode`, "
                "and export Gatling's binary log as text"
            )

    def lines(self) -> Iterator[str]:
        """Every line with its end. Times and counts are ASCII, so other undecodable bytes do no harm."""
        with self.open() as file, io.TextIOWrapper(file, self.encoding, errors="replace") as text:
            for line in text:
                # Joined files keep a byte order mark each, and text from Markdown keeps its code fences.
                line = "\n" if line.startswith(("```", "\x1a")) else line.lstrip("\ufeff")
                yield _COLOUR.sub("", line) if "\x1b" in line else line

    def filled_lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, stripped, each with its number."""
        return ((number, text) for number, line in enumerate(self.lines(), 1) if (text := line.strip()))

    def head(self, count: int) -> list[str]:
        return [line[:10_000] for _, line in islice(self.filled_lines(), count)]


def check_size(size: float, lines: float = 0) -> None:
    if size > MAX_BYTES or lines > MAX_LINES:
        raise SettingError(
            f"a trace may have at most {MAX_BYTES // 2**20} MiB and {MAX_LINES:,} lines once unpacked; "
            "cut it, or reduce it to counts per interval"
        )

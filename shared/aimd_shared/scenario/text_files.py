"""Detects the encoding and the delimiter of a text file, as editors and spreadsheets save them."""

import codecs
import csv
from collections.abc import Iterator, Sequence

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes show, or UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows: every second byte of digits and Latin letters is zero.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def split_each_way(lines: Sequence[str]) -> Iterator[tuple[str, list[list[str]]]]:
    """Each usual delimiter, with the cells that it gives. The comma is last: it may be a decimal one."""
    for delimiter in "\t;|,":
        yield (
            delimiter,
            [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines],
        )

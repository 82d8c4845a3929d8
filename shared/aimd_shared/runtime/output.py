"""Makes printing safe: from escape codes, a reader that has gone (`| head`), and a missing character."""

import codecs
import errno
import io
import os
import re
import sys
import unicodedata
from typing import Any, TextIO

_SPELL = "aimd-spell"
_LOOKALIKES = {
    **dict.fromkeys("−–—─━", "-"),
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "→": "->",
    "∞": "inf",
    "√": "sqrt",
    "…": "...",
    "²": "^2",
    "µ": "u",
    "λ": "lambda",
}
_READER_GONE = (errno.EPIPE, errno.EIO, errno.ECONNRESET)
_CONTROLS = re.compile(
    rb"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]|\r(?!\n)|\xc2[\x80-\x9f]|\xe2\x80[\xaa-\xae]|\xe2\x81[\xa6-\xa9]"
)
"""In UTF-8: the control characters, except a tab and a line break, and those that reverse text."""
_unescaped: dict[int, TextIO] = {}


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    greek, _, letter = unicodedata.name(character, "").partition(" LETTER ")
    spelt = letter.lower() if greek.startswith("GREEK") else character.encode("unicode_escape").decode()
    return _LOOKALIKES.get(character, spelt), error.start + 1


codecs.register_error(_SPELL, _spell)


def spelt_for_output(text: str) -> str:
    """The text as it will be printed: characters that the output's encoding lacks are spelt in ASCII."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _SPELL).decode(encoding)


class _ForgivingFile(io.FileIO):
    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in _READER_GONE:
                raise
            return len(data)


class _EscapingWriter(io.BufferedWriter):
    """Spells out the characters that could control a terminal, so that text from any file stays text."""

    def write(self, data: Any, /) -> int:
        super().write(_CONTROLS.sub(_escape, data))
        return len(data)


def _escape(control: re.Match[bytes]) -> bytes:
    code = ord(control[0].decode())
    # JSON and TOML may hold the higher ones raw, and both read this form as the same character.
    return b"\\x%02x" % code if code < 0x20 else b"\\u%04x" % code


def protect_output() -> None:
    """Call at the start of a command.

    From then on, control characters are printed as text, and output that has no reader is dropped.
    """
    # Fill any closed standard stream with /dev/null. Otherwise a socket could get its descriptor, and be sent
    # what we print.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        if (stream := getattr(sys, name)) is getattr(sys, f"__{name}__"):
            encoding = stream and stream.encoding
            escaping = _EscapingWriter(_ForgivingFile(descriptor, "w", closefd=False))
            protected = io.TextIOWrapper(escaping, encoding, _SPELL, line_buffering=True)
            _unescaped[id(protected)] = forgiving_output(descriptor, encoding)
            setattr(sys, name, protected)


def forgiving_output(descriptor: int, encoding: str = "utf-8") -> TextIO:
    """A stream that drops what has no reader, and leaves control characters as they are."""
    file = io.BufferedWriter(_ForgivingFile(descriptor, "w", closefd=False))
    return io.TextIOWrapper(file, encoding, _SPELL, line_buffering=True)


def with_terminal_codes(stream: TextIO) -> TextIO:
    """The same output, for our own colours and cursor movements. Make any other text printable first."""
    stream.flush()
    return _unescaped.get(id(stream), stream)

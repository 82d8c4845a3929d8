"""Keeps printing from failing when the reader has gone (`| head`) or the terminal lacks a character."""

import codecs
import errno
import io
import os
import sys
import unicodedata
from typing import Any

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


def protect_output() -> None:
    """Call at the start of a command. From then on, output that has no reader is dropped without an error."""
    # Fill any closed standard stream with /dev/null. Otherwise a socket could get its descriptor, and be sent
    # what we print.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        if (stream := getattr(sys, name)) is getattr(sys, f"__{name}__"):
            outlet = io.BufferedWriter(_ForgivingFile(descriptor, "w", closefd=False))
            setattr(
                sys, name, io.TextIOWrapper(outlet, stream and stream.encoding, _SPELL, line_buffering=True)
            )

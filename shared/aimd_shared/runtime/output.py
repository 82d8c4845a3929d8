"""Standard output that survives its reader leaving, and a terminal that lacks a character."""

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
    """With the characters that standard output lacks spelt in ASCII."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _SPELL).decode(encoding)


class _Outlet(io.FileIO):
    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in _READER_GONE:
                raise
            return len(data)


def protect_output() -> None:
    """For a command's `main`. From here on, what nobody can read is dropped."""
    # Otherwise a socket would take a closed stream's number, and be sent what is printed.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        if (stream := getattr(sys, name)) is getattr(sys, f"__{name}__"):
            outlet = io.BufferedWriter(_Outlet(descriptor, "w", closefd=False))
            setattr(
                sys, name, io.TextIOWrapper(outlet, stream and stream.encoding, _SPELL, line_buffering=True)
            )

"""Reads the TOML of a scenario."""

import re
import tomllib
from pathlib import Path
from typing import Any

from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.text_files import detect_encoding

MAX_FILE_BYTES = 2 * 2**20
_HINTS = (
    (r"[“”‘’]", "use straight quotes"),
    (r"[^\S \t]|[\u200b\ufeff]", "the line has an invisible character, such as a no-break space"),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point and no commas"),
    (r"=\s*-?\.\d", "write a 0 before the decimal point"),
    (r'"[^"]*\\', "write a path with / or in single quotes"),
    (r"=\s*[A-Za-z]", "text needs quotes"),
    (r"^\s*\w+\s*:", "write key = value"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """A fault is a `SettingError` that leaves naming the file to the caller."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SettingError(f"cannot read the scenario: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise SettingError(f"a scenario file may be at most {MAX_FILE_BYTES // 2**20} MiB")
    # Bytes that are not UTF-8 do no harm in a comment, so they are refused only in keys and values, below.
    text = raw.decode(detect_encoding(raw[:4096]), errors="replace")
    text = re.sub(r"\r\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    # Pasted text may have Markdown fences and odd spaces. Blank them, so that lines keep their numbers.
    text = "\n".join("" if line.startswith("```") else line.strip() for line in text.split("\n"))
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SettingError(f"not valid TOML: {error}{_hint(text, str(error))}") from None
    if "\ufffd" in str(data):
        raise SettingError("a key or value is not in UTF-8; save the file as UTF-8")
    return data


def _hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:200]
    advice = next((f"; {advice}" for pattern, advice in _HINTS if re.search(pattern, line)), "")
    return f" in {shown(line)}{advice}" if line else ""

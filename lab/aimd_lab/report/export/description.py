"""Reads plotly's description of a plot: from a report's page, and into plain lists, colours and text."""

import base64
import json
import re
from html import unescape
from html.parser import HTMLParser
from pathlib import Path
from typing import Any

import numpy as np

from aimd_shared.errors import SettingError
from aimd_shared.scenario.text_files import detect_encoding

Description = dict[str, Any]
"""Plotly's JSON for a whole plot, or for one trace, axis or shape."""
_LARGEST_PAGE = 200_000_000


def parse(text: str) -> Description:
    description: Description = json.loads(text, object_hook=_unpacked)
    return description


def _unpacked(item: Description) -> Any:
    """Plotly packs an array of numbers as base64."""
    if "bdata" not in item:
        return item
    values = np.frombuffer(base64.b64decode(item["bdata"]), dtype=item["dtype"])
    shape = [int(size) for size in item["shape"].split(",")] if "shape" in item else [-1]
    return values.reshape(shape).tolist()


def plots_of_page(path: Path) -> list[tuple[str, str]]:
    """The title and the JSON of each plot, in the page's order."""
    if path.stat().st_size > _LARGEST_PAGE:
        raise SettingError(f"{path} is over {_LARGEST_PAGE // 1_000_000} MB, so it is not a report of aimd's")
    content = path.read_bytes()
    reader = _PageReader()
    reader.feed(content.decode(detect_encoding(content[:4096]), "replace"))
    return reader.plots


class _PageReader(HTMLParser):
    """Finds what the `plot` block of page.html writes: a bold title in a caption, and then a script."""

    def __init__(self) -> None:
        super().__init__()
        self.plots: list[tuple[str, str]] = []
        self._in_caption = False
        self._title = ""
        self._text: list[str] | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "figcaption":
            self._in_caption = True
        elif (tag == "b" and self._in_caption) or (self._title and ("type", "application/json") in attrs):
            self._text = []

    def handle_data(self, data: str) -> None:
        if self._text is not None:
            self._text.append(data)

    def handle_endtag(self, tag: str) -> None:
        if self._text is None:
            return
        if tag == "b":
            self._title = " ".join("".join(self._text).split())
        else:
            self.plots.append((self._title, "".join(self._text)))
            self._title = ""
        self._in_caption = False
        self._text = None


def plain_text(text: object) -> str:
    """Undoes `charts.label`."""
    return unescape(re.sub(r"</?[a-z]+>", "", str(text).replace("<br>", "\n")))


def title_of(item: Description) -> str:
    return plain_text(item.get("title", {}).get("text", ""))


def colour_of(colour: Any) -> Any:
    """Matplotlib knows CSS's names and #rrggbb, but not rgba(…)."""
    if isinstance(colour, list):
        return list(map(colour_of, colour))
    if isinstance(colour, str) and colour.startswith("rgb"):
        red, green, blue, *alpha = map(float, re.findall(r"[\d.]+", colour))
        return red / 255, green / 255, blue / 255, *alpha
    return colour


def places(values: list[Any], axis: Description) -> Any:
    """Values along an axis, as numbers, dates or the names of categories. None leaves a gap."""
    if axis.get("type") == "date":
        return np.array(values, dtype="datetime64[ms]")
    if axis.get("type") == "category" or any(isinstance(value, str) for value in values):
        return list(map(plain_text, values))
    return np.array(values, dtype=np.float64)

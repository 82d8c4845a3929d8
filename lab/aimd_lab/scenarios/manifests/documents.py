"""The Kubernetes objects in a YAML or JSON file."""

import codecs
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.text_files import detect_encoding

MAX_FILE_BYTES = 2 * 2**20
_DEEPEST_LIST = 100
_MAX_NODES = 1_000_000
"""Nested YAML aliases can expand a small file into billions of values."""
Route = tuple[str | int, ...]
"""The keys and list positions that lead to a value. In a file, the first is the number of the document."""
_LINE = re.compile(r"([^\r\n]*)(\r\n|\r|\n|\Z)")
_INVISIBLE = "\ufeff\u200b"


class ManifestText(NamedTuple):
    """A file as it was saved. `text` keeps its byte order mark and its line ends."""

    text: str
    encoding: str

    def as_bytes(self) -> bytes:
        return self.text.encode(self.encoding, "surrogateescape" if self.encoding == "utf-8" else "replace")


def read_text(path: Path) -> ManifestText:
    """The caller adds the file's name to any error, here and below."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SettingError(f"cannot read it: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise SettingError(f"a manifest may be at most {MAX_FILE_BYTES // 2**20} MiB")
    encoding = detect_encoding(raw[:4096]).removesuffix("-sig")
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if raw.startswith(codecs.BOM_LE) else "-be"
    # A comment in an older encoding is not UTF-8. Its bytes are escaped, so that they can be written back.
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    return ManifestText(raw.decode(encoding, errors), encoding)


def parse_documents(saved: str) -> list[Any]:
    text = cleaned(saved)
    try:
        return _documents(text)
    except SettingError:
        raise
    except RecursionError:
        raise SettingError("it is nested too deeply") from None
    except (yaml.YAMLError, ValueError) as error:
        raise SettingError(_explained(error, text)) from None


def objects_in(documents: list[Any]) -> dict[Route, dict[str, Any]]:
    """Every Kubernetes object, with lists unpacked."""
    return dict(_objects(documents, ()))


def cleaned(saved: str) -> str:
    """Without the code fences, indent and invisible characters of pasted text. Line numbers are kept."""
    return "\n".join(line for line, _ in _clean_lines(saved))


def places_in(saved: str) -> list[int]:
    """Where each character of the cleaned text is in the saved one, and then where its end is."""
    return [place for _, places in _clean_lines(saved) for place in places]


def json_documents(text: str) -> dict[int, tuple[Any, int]]:
    """By where each begins: the document, and where it ends. Empty unless the text is JSON.

    YAML would refuse the tabs that JSON may be indented with, and one object after another.
    """
    found = {}
    end = 0
    while following := re.compile(r"\S").search(text, end):
        if following[0] not in "{[":
            return {}
        try:
            document, end = json.JSONDecoder().raw_decode(text, following.start())
        except ValueError:
            return {}
        found[following.start()] = document, end
    return found


def _clean_lines(saved: str) -> list[tuple[str, Sequence[int]]]:
    """Each line, with the place in `saved` of each of its characters and of its end."""
    saved = re.sub("[\ud800-\udfff]", "\ufffd", saved.rstrip("\x1a")).replace("\xa0", " ")
    lines = []
    for found in _LINE.finditer(saved):
        line = found[1]
        places: Sequence[int] = range(found.start(), found.end(1) + 1)
        if any(mark in line for mark in _INVISIBLE):
            places = [*(at for at in places[:-1] if saved[at] not in _INVISIBLE), places[-1]]
            line = "".join(saved[at] for at in places[:-1])
        lines.append(("" if line.lstrip().startswith("```") else line.rstrip(), places))
        if not found[2]:
            break
    margin = min((len(line) - len(line.lstrip()) for line, _ in lines if line), default=0)
    return [(line[margin:], places[margin : len(line) + 1] if line else places[:1]) for line, places in lines]


def _documents(text: str) -> list[Any]:
    if as_json := json_documents(text):
        return [document for document, _ in as_json.values()]
    loader, documents = yaml.SafeLoader(text), []
    while loader.check_node():
        node = loader.get_node()
        if node is not None:
            if _size(node, {}) > _MAX_NODES:
                raise SettingError(f"its aliases stand for more than {_MAX_NODES:,} values")
            documents.append(loader.construct_document(node))
    return documents


def _size(node: yaml.Node, known: dict[int, int]) -> int:
    """The number of values once aliases are expanded. Refuses a repeated key, which YAML would hide."""
    if isinstance(node, yaml.ScalarNode):
        return 1
    if id(node) not in known:
        children = node.value
        if isinstance(node, yaml.MappingNode):
            children, keys = [child for pair in node.value for child in pair], set()
            for key, _ in node.value:
                if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                    if key.value in keys:
                        advice = "; put a line of --- between documents" if key.value == "apiVersion" else ""
                        raise SettingError(
                            f"line {key.start_mark.line + 1}: {shown(key.value)} appears twice{advice}"
                        )
                    keys.add(key.value)
        known[id(node)] = 1 + sum(_size(child, known) for child in children)
    return known[id(node)]


def _objects(
    document: Any, route: Route, kind: str = "", version: Any = None
) -> Iterator[tuple[Route, dict[str, Any]]]:
    if len(route) > _DEEPEST_LIST:
        raise SettingError("it is nested too deeply")
    if isinstance(document, list):
        for number, item in enumerate(document):
            yield from _objects(item, (*route, number), kind, version)
    elif isinstance(document, dict):
        own = str(document.get("kind") or kind)
        if own.endswith("List"):
            # In a list from the API, such as a DeploymentList, only the list has a kind and a version.
            items = document.get("items")
            yield from _objects(
                items, (*route, "items"), own.removesuffix("List"), document.get("apiVersion")
            )
        else:
            yield route, {"apiVersion": version, **document, "kind": own}


def _explained(error: Exception, text: str) -> str:
    if re.search(r"\{\{-? *[.$a-z]", text):
        return "it is a template; give what `helm template` makes of it"
    if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
        line = error.problem_mark.line
        has_tab = "\t" in "".join(text.split("\n")[line : line + 1])
        advice = "; indent with spaces, not tabs" if has_tab else ""
        return f"not valid YAML or JSON at line {line + 1}: {error.problem}{advice}"
    return f"not valid YAML or JSON: {str(error).splitlines()[0]}"

"""The Kubernetes objects in a YAML or JSON file."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.text_files import detect_encoding

MAX_FILE_BYTES = 2 * 2**20
_MAX_NODES = 1_000_000
"""Nested YAML aliases can expand a small file into billions of values."""


def read_objects(path: Path) -> list[dict[str, Any]]:
    """Every document in the file, with lists unpacked. The caller adds the file's name to any error."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SettingError(f"cannot read it: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise SettingError(f"a manifest may be at most {MAX_FILE_BYTES // 2**20} MiB")
    text = _cleaned(raw.decode(detect_encoding(raw[:4096]), errors="replace"))
    try:
        return [found for document in _documents(text) for found in _objects(document)]
    except SettingError:
        raise
    except RecursionError:
        raise SettingError("it is nested too deeply") from None
    except (yaml.YAMLError, ValueError) as error:
        raise SettingError(_explained(error, text)) from None


def _cleaned(text: str) -> str:
    """Remove the code fences, indent and invisible characters of pasted text. Line numbers are kept."""
    text = re.sub(r"\r\n|\r", "\n", text).replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    lines = text.replace("\xa0", " ").split("\n")
    lines = ["" if line.lstrip().startswith("```") else line.rstrip() for line in lines]
    margin = min((len(line) - len(line.lstrip()) for line in lines if line), default=0)
    return "\n".join(line[margin:] for line in lines)


def _documents(text: str) -> list[Any]:
    if text.lstrip().startswith(("{", "[")):
        # YAML would refuse the tabs that JSON may be indented with, and one object after another.
        found, rest = [], text.strip()
        try:
            while rest:
                document, end = json.JSONDecoder().raw_decode(rest)
                found.append(document)
                rest = rest[end:].lstrip()
        except ValueError:
            pass
        else:
            return found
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


def _objects(document: Any, kind: str = "", version: Any = None) -> Iterator[dict[str, Any]]:
    if isinstance(document, list):
        for item in document:
            yield from _objects(item, kind, version)
    elif isinstance(document, dict):
        own = str(document.get("kind") or kind)
        if own.endswith("List"):
            # In a list from the API, such as a DeploymentList, only the list has a kind and a version.
            yield from _objects(document.get("items"), own.removesuffix("List"), document.get("apiVersion"))
        else:
            yield {"apiVersion": version, **document, "kind": own}


def _explained(error: Exception, text: str) -> str:
    if re.search(r"\{\{-? *[.$a-z]", text):
        return "it is a template; give what `helm template` makes of it"
    if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
        line = error.problem_mark.line
        has_tab = "\t" in "".join(text.split("\n")[line : line + 1])
        advice = "; indent with spaces, not tabs" if has_tab else ""
        return f"not valid YAML or JSON at line {line + 1}: {error.problem}{advice}"
    return f"not valid YAML or JSON: {str(error).splitlines()[0]}"

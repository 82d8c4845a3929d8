"""Sets one value in the text of a YAML or JSON file, and leaves every other character as it is.

A library that loads a file and dumps it again changes its indentation, quotes and line ends. So this asks
PyYAML only where each value begins and ends, and replaces that part of the text.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from aimd_lab.scenarios.manifests.documents import Route, cleaned, json_documents, parse_documents, places_in

_ANCHOR_AND_TAG = re.compile(r"(?:[&!][^\s,\]}]*\s*)*")
_LINE_END = re.compile(r"\r\n|\r|\n")
_USUAL_INDENT = 2


def value_at(data: Any, route: Route) -> Any:
    """None if there is none."""
    for step in route:
        if isinstance(data, dict):
            data = data.get(step)
        elif isinstance(data, list) and isinstance(step, int) and 0 <= step < len(data):
            data = data[step]
        else:
            return None
    return data


def with_value(data: Any, route: Route, value: Any) -> Any:
    """A copy of `data` with `value` at `route`. A mapping that is missing on the way is added."""
    if not route:
        return value
    step, rest = route[0], route[1:]
    if isinstance(step, int):
        return [with_value(item, rest, value) if number == step else item for number, item in enumerate(data)]
    return {**(data or {}), step: with_value(value_at(data, (step,)), rest, value)}


def text_with_value(saved: str, route: Route, value: Any, before: str = "") -> str:
    """A new key goes last in its mapping, or in front of the key `before`.

    If an alias shares the old value with another part of the file, that part keeps the old value.
    """
    file = _File(saved)
    while unshared := file.without_an_alias_of(route):
        file = _File(unshared)
    return file.with_value(route, value, before)


class _Alias(yaml.Node):
    """A `*name` at its own place in the text. Its value is the node that it stands for."""


class _Composer(yaml.SafeLoader):
    def compose_node(self, parent: Any, index: Any) -> Any:
        is_alias = self.check_event(yaml.AliasEvent)
        event: Any = self.peek_event()  # type: ignore[no-untyped-call]
        node = super().compose_node(parent, index)
        if is_alias:
            return _Alias("", node, event.start_mark, event.end_mark)
        return node


class _File:
    """Positions are in the cleaned text, until `_replace` finds them in the saved one."""

    def __init__(self, saved: str) -> None:
        self._saved = saved
        self._text = cleaned(saved)
        self._places = places_in(saved)
        self._data = parse_documents(saved)
        spans = json_documents(self._text)
        self._is_json = bool(spans)
        # Spaces in front keep a JSON document's positions, and YAML takes no tabs.
        sources = [" " * at + self._text[at:end].replace("\t", " ") for at, (_, end) in spans.items()]
        roots = [root for source in sources or [self._text] for root in yaml.compose_all(source, _Composer)]
        self._root = yaml.SequenceNode("", roots)

    def without_an_alias_of(self, route: Route) -> str | None:
        """The text with one alias of a value on the route written out in full, or None if there is none."""
        changing = self._nodes_on(route)
        for _, node in _walk(self._root, ()):
            depths = [n for n, each in enumerate(changing) if isinstance(node, _Alias) and node.value is each]
            if depths:
                old = value_at(self._data, route[: depths[0]])
                return self._replace(node.start_mark.index, node.end_mark.index, _in_flow_style(old))
        return None

    def with_value(self, route: Route, value: Any, before: str) -> str:
        changed = with_value(self._data, route, value)
        nodes = self._nodes_on(route)
        last = nodes[-1]
        depth = len(nodes) - 1
        if depth < len(route) and isinstance(last, yaml.MappingNode):
            new = value_at(changed, route[: depth + 1])
            add = self._add_in_flow_style if last.flow_style else self._add_in_block_style
            return add(last, str(route[depth]), new, before)
        return self._replace_node(last, value_at(changed, route[:depth]))

    def _nodes_on(self, route: Route) -> list[yaml.Node]:
        """From the root, for as long as the route is written out. An alias or a missing key ends it."""
        nodes: list[yaml.Node] = [self._root]
        for step in route:
            if (child := dict(_children(nodes[-1])).get(step)) is None:
                break
            nodes.append(child)
        return nodes

    def _replace_node(self, node: yaml.Node, value: Any) -> str:
        start, end = node.start_mark.index, node.end_mark.index
        old = self._text[start:end].rstrip()
        end = start + len(old)
        kept = _ANCHOR_AND_TAG.match(old)
        assert kept is not None
        if "!!null" not in kept[0]:
            start += kept.end()
        space = "" if self._text[start - 1].isspace() or start < end else " "
        style = node.style if isinstance(node, yaml.ScalarNode) else None
        if self._is_json:
            new = json.dumps(value, ensure_ascii=False)
        elif style == "'" and isinstance(value, str):
            new = "'" + value.replace("'", "''") + "'"
        elif style == '"' and isinstance(value, str):
            new = json.dumps(value)
        else:
            new = _in_flow_style(value)
        return self._replace(start, end, space + new)

    def _add_in_block_style(self, mapping: yaml.MappingNode, key: str, value: Any, before: str) -> str:
        indent = self._indent_of(mapping.value[0][0])
        lines = _dumped({key: value}, indent=self._indent_step()).splitlines()
        previous_key, previous = _entry_before(mapping, before)
        leaves = [node for _, node in _walk(previous, ()) if not _is_in_block_style(node)]
        last = max(leaves, key=lambda node: node.end_mark.index)
        if isinstance(last, yaml.ScalarNode) and last.style in ("|", ">"):
            # Blank lines after a block of text may belong to it, so do not add anything there.
            start = previous_key.start_mark.index
            return self._replace(start, start, "".join(f"{line}\n{indent}" for line in lines))
        line_end = _LINE_END.search(self._saved, self._places[last.end_mark.index])
        at = line_end.start() if line_end else len(self._saved.rstrip("\x1a"))
        return self._splice(at, at, "".join(f"\n{indent}{line}" for line in lines))

    def _add_in_flow_style(self, mapping: yaml.MappingNode, key: str, value: Any, before: str) -> str:
        written = json.dumps({key: value}) if self._is_json else _in_flow_style({key: value})
        entry = written[1:-1]
        if not mapping.value:
            return self._replace(mapping.end_mark.index - 1, mapping.end_mark.index - 1, entry)
        previous_key, previous = _entry_before(mapping, before)
        gap = " "
        if previous_key.start_mark.line > mapping.start_mark.line:
            gap = "\n" + self._indent_of(previous_key)
            step = gap[1:].removeprefix(self._line_start(mapping))
            if self._is_json and step:
                entry = f"{json.dumps(key)}: {json.dumps(value, indent=step)}".replace("\n", gap)
        end = self._places[previous.end_mark.index - 1] + 1
        return self._splice(end, end, f",{gap}{entry}")

    def _saved_line_before(self, node: yaml.Node) -> str:
        at = self._places[node.start_mark.index]
        start = max(self._saved.rfind("\n", 0, at), self._saved.rfind("\r", 0, at)) + 1
        return re.sub("[\ufeff\u200b]", "", self._saved[start:at])

    def _indent_of(self, key: yaml.Node) -> str:
        """What puts another key under this one, which may follow the dash of a list."""
        return re.sub(r"\S", " ", self._saved_line_before(key))

    def _line_start(self, node: yaml.Node) -> str:
        return re.split(r"\S", self._saved_line_before(node))[0]

    def _indent_step(self) -> int:
        for _, node in _walk(self._root, ()):
            for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
                if isinstance(value, yaml.MappingNode) and _is_in_block_style(value):
                    return int(value.value[0][0].start_mark.column - key.start_mark.column)
        return _USUAL_INDENT

    def _replace(self, start: int, end: int, new: str) -> str:
        first = self._places[start]
        return self._splice(first, self._places[end - 1] + 1 if end > start else first, new)

    def _splice(self, start: int, end: int, new: str) -> str:
        """Here the positions are in the saved text. New lines end as those beside them do."""
        line_end = _LINE_END.search(self._saved, start) or _LINE_END.search(self._saved)
        return self._saved[:start] + new.replace("\n", line_end[0] if line_end else "\n") + self._saved[end:]


def _children(node: yaml.Node) -> list[tuple[str | int, yaml.Node]]:
    if isinstance(node, yaml.MappingNode):
        return [(str(key.value), value) for key, value in node.value]
    return list(enumerate(node.value)) if isinstance(node, yaml.SequenceNode) else []


def _walk(node: yaml.Node, route: Route) -> Iterator[tuple[Route, yaml.Node]]:
    yield route, node
    for step, child in _children(node):
        yield from _walk(child, (*route, step))


def _entry_before(mapping: yaml.MappingNode, key: str) -> tuple[yaml.Node, yaml.Node]:
    """The last entry, if `key` is the first or is absent."""
    keys = [each.value for each, _ in mapping.value]
    entry: tuple[yaml.Node, yaml.Node] = mapping.value[keys.index(key) - 1 if key in keys else -1]
    return entry


def _is_in_block_style(node: yaml.Node) -> bool:
    return isinstance(node, yaml.CollectionNode) and not node.flow_style


class _Dumper(yaml.SafeDumper):
    """Writes as Kubernetes's own examples do: no aliases, and double quotes round a number that is text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def choose_scalar_style(self) -> str:
        style: str = super().choose_scalar_style()
        return '"' if style == "'" else style


def _dumped(value: Any, **style: Any) -> str:
    return str(yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10**9, **style))


def _in_flow_style(value: Any) -> str:
    return _dumped([value], default_flow_style=True).strip()[1:-1]

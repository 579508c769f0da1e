"""Finds the position of each key and value in a YAML text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, Literal

import yaml

from gateway.yamlfile.syntax_errors import LOADER


@dataclass
class YamlNode:
    """A value, with the offsets of its first character and of the one after its last."""

    kind: Literal["scalar", "alias", "mapping", "list"]
    start: int
    end: int
    is_flow: bool = False  # The value is written within braces or brackets.
    entries: dict[str | int, "YamlEntry"] = field(default_factory=dict)


@dataclass
class YamlEntry:
    """One key of a mapping with its value, or one item of a list."""

    start: int  # This is the offset of the key, or of the dash in a block list.
    value_from: int  # This offset is just after the colon or the dash.
    node: YamlNode


def positions(text: str) -> YamlNode:
    """Returns the root node of a text, which must be one that `YamlDocument` accepts."""
    # The text is cleaned as `YamlDocument` cleans it, but every character keeps its place.
    text = re.sub("[\xa0\u202f]", " ", text)
    text = re.sub(r"(?m)^[ \t]*#.*$|[ \t]+$", lambda match: " " * len(match[0]), text)
    line_starts = [0, *accumulate(len(row) + 1 for row in text.split("\n"))]

    def offset(mark: Any) -> int:
        return min(len(text), line_starts[mark.line] + int(mark.column))

    def read(event: Any, events: Iterator[Any]) -> YamlNode:
        start = offset(event.start_mark)
        end = offset(event.end_mark)
        if isinstance(event, yaml.ScalarEvent | yaml.AliasEvent):
            end = start + len(text[start:end].rstrip())
            return YamlNode("alias" if isinstance(event, yaml.AliasEvent) else "scalar", start, end)
        is_mapping = isinstance(event, yaml.MappingStartEvent)
        node = YamlNode("mapping" if is_mapping else "list", start, end, event.flow_style)
        while not isinstance(inner := next(events), yaml.CollectionEndEvent):
            begins = offset(inner.start_mark)
            if is_mapping:
                colon = re.compile(r"[ \t]*:|").match(text, offset(inner.end_mark))
                assert colon
                entry = YamlEntry(begins, colon.end(), read(next(events), events))
                node.entries[inner.value] = entry
            else:
                dash = begins if node.is_flow else _dash_before(text, begins)
                value_from = begins if node.is_flow else dash + 1
                entry = YamlEntry(dash, value_from, read(inner, events))
                node.entries[len(node.entries)] = entry
            if entry.node.start == entry.node.end:
                entry.node.start = entry.value_from
                entry.node.end = entry.node.start
            node.end = entry.node.end
        if node.is_flow:
            node.end = offset(inner.end_mark)
        return node

    events = yaml.parse(text, LOADER)
    return read(next(event for event in events if isinstance(event, yaml.CollectionStartEvent)), events)


def _dash_before(text: str, item: int) -> int:
    """Returns the offset of an item's dash. The item may be on a line after its dash."""
    dash = re.search(r"(?m)^ *(-)(?:[ \t]+#.*)?\s*\Z", text[:item])
    return dash.start(1) if dash else text.rindex("-", 0, item)

"""Where each key and value of a YAML text stands."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, Literal

import yaml


@dataclass
class YamlNode:
    kind: Literal["scalar", "alias", "mapping", "list"]
    start: int
    end: int
    is_flow: bool = False  # written within braces or brackets
    entries: dict[str | int, "YamlEntry"] = field(default_factory=dict)


@dataclass
class YamlEntry:
    start: int  # of its key, or of its dash in a block list
    value_from: int  # just after its colon or dash
    node: YamlNode


def positions(text: str) -> YamlNode:
    """The text must be one that `Document` accepts."""
    # As `Document` reads it, with every character kept in its place.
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
        node = YamlNode(
            "mapping" if isinstance(event, yaml.MappingStartEvent) else "list", start, end, event.flow_style
        )
        while not isinstance(inner := next(events), yaml.CollectionEndEvent):
            begins = offset(inner.start_mark)
            if node.kind == "mapping":
                colon = re.compile(r"[ \t]*:|").match(text, offset(inner.end_mark))
                assert colon
                entry = YamlEntry(begins, colon.end(), read(next(events), events))
                node.entries[inner.value] = entry
            else:
                dash = begins if node.is_flow else _dash_before(text, begins)
                entry = YamlEntry(dash, dash + (not node.is_flow), read(inner, events))
                node.entries[len(node.entries)] = entry
            if entry.node.start == entry.node.end:
                entry.node.start = entry.value_from
                entry.node.end = entry.node.start
            node.end = entry.node.end
        if node.is_flow:
            node.end = offset(inner.end_mark)
        return node

    events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return read(next(event for event in events if isinstance(event, yaml.CollectionStartEvent)), events)


def _dash_before(text: str, item: int) -> int:
    """The item may stand on a line after its dash."""
    dash = re.search(r"(?m)^ *(-)(?:[ \t]+#.*)?\s*\Z", text[:item])
    return dash.start(1) if dash else text.rindex("-", 0, item)

"""Rewrites a YAML text by changing only the values that differ. It does no I/O.

Comments, order, quotes and indentation stay as the person wrote them.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import yaml

from gateway.yamlfile.document import Where
from gateway.yamlfile.positions import YamlEntry, YamlNode, positions

_INDENT = 2
_PLAIN = re.compile(r"[\w/-][\w./ -]*")


class _Edit(NamedTuple):
    action: Literal["set", "remove"]
    where: Where
    value: object = None


def rewrite(text: str, old: object, new: object) -> str:
    """Returns the text changed from `old` to `new`. Read the result back: an anchor can carry a change elsewhere."""
    text = text if text.endswith("\n") else text + "\n"
    for edit in list(_differences(positions(text), old, new, ())):
        parent = positions(text)
        holder = None
        for part in edit.where[:-1]:
            holder = (parent, parent.entries[part])
            parent = parent.entries[part].node
        entry = parent.entries.get(edit.where[-1])
        if edit.action == "set" and entry:
            text = _replace(text, parent, entry, edit.value)
        elif edit.action == "set":
            text = _add(text, parent, edit.where[-1], edit.value)
        elif entry and holder and len(parent.entries) == 1:
            text = _replace(text, *holder, {} if parent.kind == "mapping" else [])
        elif entry:
            text = _remove(text, parent, entry)
    return text


def as_read(value: object) -> object:
    """Returns a value as `YamlDocument` would read it back, with every scalar as text."""
    if isinstance(value, dict):
        return {key: as_read(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [as_read(inner) for inner in value]
    return value if value is None or isinstance(value, str) else _scalar(value)


def _differences(node: YamlNode | None, old: Any, new: object, where: Where) -> Iterator[_Edit]:
    """Yields the edits that turn `old`, which is written at `node`, into `new`."""
    if old == as_read(new):
        return
    if node and node.kind == "mapping" and isinstance(new, dict):
        for key, value in new.items():
            if key in old:
                inner = node.entries.get(key)  # A key that comes from a merge has no place of its own.
                yield from _differences(inner.node if inner else None, old[key], value, (*where, key))
            else:
                yield _Edit("set", (*where, key), value)
        yield from (_Edit("remove", (*where, key)) for key in old if key not in new)
    elif node and node.kind == "list" and isinstance(new, list):
        kept: list[int] = []  # These old items stay, changed or not.
        surplus = len(old) - len(new)
        for number, item in enumerate(old):
            is_next = len(kept) < len(new) and item == as_read(new[len(kept)])
            if is_next or number - len(kept) >= surplus:
                kept.append(number)
        for number, value in zip(kept, new, strict=False):
            yield from _differences(node.entries[number].node, old[number], value, (*where, number))
        yield from (_Edit("set", (*where, number), new[number]) for number in range(len(old), len(new)))
        yield from (_Edit("remove", (*where, number)) for number in reversed(range(len(old))) if number not in kept)
    else:
        yield _Edit("set", where, new)


def _replace(text: str, parent: YamlNode, entry: YamlEntry, value: Any) -> str:
    """Returns the text with an entry's value replaced. The comments around it stay."""
    start = entry.node.start
    end = entry.node.end
    first_break = _line_end(text, entry.value_from) - 1
    last_break = _line_end(text, end) - 1
    rest_of_line = text[end:last_break]
    if start > first_break and not parent.is_flow:  # The value is below its key, which may have a comment.
        start = entry.value_from
        rest_of_line = text[entry.value_from : first_break]
    before = text[:start]
    later = _comments(text[first_break + 1 : last_break + 1]) + text[last_break + 1 :]
    if not (parent.is_flow or parent.kind == "list" or _fits_a_line(value)):
        block = _block(value, _column(text, entry.start) + _INDENT)
        return f"{before.rstrip(' ')}{rest_of_line}\n{block}{later}"
    if parent.kind == "mapping" and text[entry.value_from - 1] != ":":  # The key is alone, within braces.
        before += ":"
    if before.endswith((":", "-")):
        before += " "
    return f"{before}{_flow(value)}{rest_of_line}\n{later}"


def _add(text: str, parent: YamlNode, key: str | int, value: object) -> str:
    """Returns the text with a new entry after the parent's last one."""
    entries = list(parent.entries.values())
    addition: Any = {key: value} if parent.kind == "mapping" else [value]
    if not parent.is_flow:
        at = _line_end(text, parent.end)
        return text[:at] + _block(addition, _column(text, entries[-1].start)) + text[at:]
    written = _flow(addition)[1:-1]  # The parent has the braces or brackets already.
    if entries:
        at = entries[-1].node.end
        return f"{text[:at]}, {written}{text[at:]}"
    at = parent.end - 1
    return text[:at] + written + text[at:]


def _remove(text: str, parent: YamlNode, entry: YamlEntry) -> str:
    """Returns the text without an entry. Whole lines of comment within it stay."""
    start = entry.start
    end = entry.node.end
    if parent.is_flow:
        if comma := re.compile(r"\s*, *").match(text, end):
            return text[:start] + text[comma.end() :]
        return re.sub(r", *\Z", "", text[:start]) + text[end:]
    first = start - _column(text, start)
    last = _line_end(text, end)
    if text[first:start].strip():  # The entry shares its line with a dash, which the next key must take over.
        following = min(other.start for other in parent.entries.values() if other.start > start)
        return text[:first] + _comments(text[start:following]) + text[first:start] + text[following:]
    return text[:first] + _comments(text[first:last]) + text[last:]


def _comments(lines: str) -> str:
    return "".join(re.findall(r"(?m)^\s*#.*\n", lines))


def _column(text: str, at: int) -> int:
    return at - text.rfind("\n", 0, at) - 1


def _line_end(text: str, at: int) -> int:
    return text.index("\n", at) + 1


def _fits_a_line(value: object) -> bool:
    return not value or not isinstance(value, dict | list)


def _block(value: dict[str, Any] | list[Any], indent: int) -> str:
    """Returns a mapping or a list in YAML's block style: indented lines."""
    margin = " " * indent
    lines = []
    if isinstance(value, dict):
        for key, inner in value.items():
            written = f" {_flow(inner)}\n" if _fits_a_line(inner) else f"\n{_block(inner, indent + _INDENT)}"
            lines.append(f"{margin}{_scalar(key)}:{written}")
    else:
        for item in value:
            is_nested = isinstance(item, dict) and not all(map(_fits_a_line, item.values()))
            written = _block(item, indent + _INDENT).lstrip(" ") if is_nested else _flow(item) + "\n"
            lines.append(f"{margin}- {written}")
    return "".join(lines)


def _flow(value: object) -> str:
    """Returns a value in YAML's flow style: one line, with braces and brackets."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_scalar(key)}: {_flow(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    return _scalar(value)


def _scalar(value: object) -> str:
    """Returns a scalar as YAML. Text goes in quotes unless every reader of YAML takes it for that same text."""
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    if not isinstance(value, str):
        return f"{value:.10g}"
    if _PLAIN.fullmatch(value) and value == value.strip(" -") and _is_text_in_yaml(value):
        return value
    return '"' + "".join(map(_escape, value)) + '"'


def _escape(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    return character if character.isprintable() else f"\\U{ord(character):08x}"


def _is_text_in_yaml(plain: str) -> bool:
    """Returns whether YAML 1.1 reads this as text, and not as a number, a date, or a word like `no`."""
    return not any(pattern.match(plain) for _, pattern in yaml.SafeLoader.yaml_implicit_resolvers.get(plain[0], ()))

"""YAML files that people write.

Every scalar stays text, and the schema decides what it means: YAML 1.1 would read `010` as 8, `off` as
false and `1:30` as 90. Each key remembers its line. Messages never quote the file, which may hold a password.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from gateway.errors import BadInput
from gateway.system.files import read_text
from gateway.yamlfile.syntax_errors import LOADER, QUOTE_IT, find_typo

Where = tuple[str | int, ...]  # A place in a document is the keys and list indexes that lead to it.

MAX_DEPTH = 20
MAX_NODES = 100_000  # An alias counts as all that it expands to.
_NULLS = {"", "~", "null", "Null", "NULL"}
_FREE_TEXT = {"name", "site", "username", "password", "client_id", "url"}
_GLUED_COMMENT = re.compile(r" #[^\s#]")
_TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"
_GLUED_COLON = re.compile(r"\w+:[^\s/]")
_COMMA_IN_BRACES = f"inside {{ }}, a comma ends the value; {QUOTE_IT}, or write what follows the comma as 'key: value'"
_DECIMAL_COMMA_IN_BRACES = "inside { }, a comma ends the value; write the number with a point, like -12.5"
_COMMA_IN_LIST = "inside [ ], a comma ends the entry; put the entry in quotes"


class YamlDocument:
    """A parsed file. `data` holds its dictionaries, lists, texts and None."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        """Parses the file, or raises BadInput. With `text`, that is parsed instead, and `path` only names it."""
        self.path = path
        self._rows: list[str] = []
        self._lines: dict[Where, int] = {}
        self._anchors: dict[str, tuple[object, int]] = {}  # Each anchor has its value and its count of nodes.
        # Free text that begins with '&' is a mistake, unless an alias uses that anchor.
        self._anchored_text: dict[str, Where] = {}
        # These places hold valid YAML that is probably not what was meant. Each has the place and message to report.
        self._misread: dict[Where, tuple[Where, str]] = {}
        self._nodes = 0
        self.data = self._parse(read_text(path) if text is None else text)

    def _as_written(self, where: Where) -> Where:
        """Returns the place as the file has it. A schema may take one value as a list of one, which adds an index."""
        found: Where = ()
        for part in where:
            if part != 0 or (*found, part) in self._lines:
                found += (part,)
        return found

    def line(self, where: Where) -> int:
        """Returns the number of the line that has this key, or else the nearest key above it."""
        where = self._as_written(where)
        while where and where not in self._lines:
            where = where[:-1]
        return self._lines.get(where, 1)

    def complaint(self, where: Where, message: str, line: int | None = None) -> str:
        """Returns the message with its file, line and key. If YAML misread the text there, it names that cause."""
        written = self._as_written(where)
        for length in range(len(written) + 1):
            if cause := self._misread.get(written[:length]):
                line = line or self.line(where)
                where, template = cause
                message = template.replace("{message}", message)
                break
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:60]}" for part in where).lstrip(".")
        prefix = f"{key}: " if key else ""
        return f"{self.path}:{line or self.line(where)}: {prefix}{message}"

    def _error(self, where: Where, message: str, line: int) -> BadInput:
        return BadInput(self.complaint(where, message, line))

    def _parse(self, text: str) -> Any:
        # Web pages and word processors put no-break spaces where spaces were; blank ends mean nothing.
        self._rows = [row.rstrip() for row in re.sub("[\xa0\u202f]", " ", text).split("\n")]
        for number, row in enumerate(self._rows, 1):
            if re.match(r" *\t\s*[^\s#]", row):
                raise self._error((), "is indented with a tab, which YAML forbids; use spaces", number)
            if row.startswith("```"):
                raise self._error(
                    (), "the ``` was copied along with the text; delete it, and the one at the end", number
                )
            if re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\u200b\u2028\u2029\ufeff\ufffe\uffff]", row):
                raise self._error((), "holds an invisible character; type this line again", number)
        self._rows = ["" if row.lstrip().startswith("#") else row for row in self._rows]
        events = yaml.parse("\n".join(self._rows), LOADER)
        data = None
        try:
            for event in events:
                if isinstance(event, yaml.NodeEvent):
                    node = self._node(event, events, ())
                    if data is not None and node is not None:
                        raise self._error((), "a second document begins; remove the '---'", _line(event))
                    data = data if node is None else node
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error) from None
        if data is None:
            raise self._error((), "the file is empty", 1)
        for where in self._anchored_text.values():
            raise self._error(where, f"a '&' begins an anchor in YAML; {QUOTE_IT}", self.line(where))
        return data

    def _syntax_error(self, error: yaml.MarkedYAMLError) -> BadInput:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if error.context_mark and ("scanning" in str(error.context) or "flow" in str(error.context)):
            line = error.context_mark.line + 1
        if "nesting" in str(error.problem):
            return self._error((), _TOO_DEEP, line)
        if "\t" in "".join(self._rows[line - 1 : line]):
            return self._error((), "holds a tab; use spaces", line)
        if typo := find_typo(self._rows, line):
            return self._error((), f"is not valid YAML: {typo.message}", typo.line)
        fix = "check the indentation and the space after each colon, and put text that holds signs in quotes"
        return self._error((), f"is not valid YAML ({error.problem}); {fix}", line)

    def _node(self, event: Any, events: Iterator[Any], where: Where) -> Any:
        line = _line(event)
        self._lines.setdefault(where, line)
        if len(where) > MAX_DEPTH:
            raise self._error(where[:3], _TOO_DEEP, line)
        before = self._nodes
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(where, f"a '*' begins an alias, and this one is unknown; {QUOTE_IT}", line)
            value, size = self._anchors[event.anchor]
            self._anchored_text.pop(event.anchor, None)
            self._count(size, line)
            return value
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self._error(where, f"a '!' begins a tag in YAML; {QUOTE_IT}", line)
        self._count(1, line)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, where)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(events), yaml.SequenceEndEvent):
                if event.flow_style and value and _is_rest_of_url(value[-1], item):
                    self._misread[*where, len(value)] = (*where, len(value) - 1), _COMMA_IN_LIST
                value.append(self._node(item, events, (*where, len(value))))
        else:
            value = self._mapping(events, where, bool(event.flow_style))
        if event.anchor:
            self._anchors[event.anchor] = value, self._nodes - before
        return value

    def _count(self, nodes: int, line: int) -> None:
        self._nodes += nodes
        if self._nodes > MAX_NODES:
            raise self._error((), f"holds more than the limit of {MAX_NODES} values, aliases included", line)

    def _scalar(self, event: Any, where: Where) -> str | None:
        if event.style:
            return str(event.value)
        if event.anchor and not event.value:
            raise self._error(where, f"a '&' begins an anchor in YAML; {QUOTE_IT}", _line(event))
        if where and (where[-1] in _FREE_TEXT or where[-2:-1] == ("names",)):
            if event.anchor:
                self._anchored_text[event.anchor] = where
            if _GLUED_COMMENT.match(self._rest_of_row(event)):
                message = f"a '#' begins a comment, which would cut this text short; {QUOTE_IT}"
                raise self._error(where, message, _line(event))
        first = event.start_mark.line
        last = event.end_mark.line
        if last > first:
            joined = f"line {last + 1} is indented further, so it counts as part of this value"
            self._misread[where] = where, f"{{message}} ({joined})"
        elif _GLUED_COLON.match(event.value) and not self._rows[first][: event.start_mark.column].strip(" -"):
            self._misread[where] = where, f"{{message}} (the colon on line {first + 1} needs a space after it)"
        return None if event.value in _NULLS else str(event.value)

    def _rest_of_row(self, event: Any) -> str:
        return "".join(self._rows[event.end_mark.line : event.end_mark.line + 1])[event.end_mark.column :]

    def _mapping(self, events: Iterator[Any], where: Where, has_braces: bool) -> dict[str, object]:
        own: dict[str, object] = {}
        while not isinstance(event := next(events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(where, f"a key must be plain text; {QUOTE_IT}", _line(event))
            inner = (*where, event.value)
            if event.value in own:
                message = f"is repeated (first on line {self._lines[inner]}); keep one of the two"
                if where and isinstance(where[-1], int) and not has_braces:
                    message += ", or begin the next entry with '- '"
                raise self._error(inner, message, _line(event))
            self._lines[inner] = _line(event)
            if has_braces and own and not self._rest_of_row(event).lstrip().startswith(":"):
                last_key = next(reversed(own))
                previous = (*where, last_key)
                is_decimal = f"{own[last_key]}{event.value}".lstrip("+-").isdigit()
                advice = _DECIMAL_COMMA_IN_BRACES if is_decimal else _COMMA_IN_BRACES
                self._misread[inner] = self._misread.get(previous, (previous, advice))
            own[event.value] = self._node(next(events), events, inner)
        merged = own.pop("<<", [])
        others = merged if isinstance(merged, list) else [merged]
        for other in others:
            if not isinstance(other, dict):
                raise self._error(where, "'<<' must name an anchor of keys and values", self.line(where))
            own = other | own
        return own


def _is_rest_of_url(previous: object, event: Any) -> bool:
    """Returns whether an item was cut off a URL, as in `[mailto://host?to=a@example.org,b@example.org]`."""
    is_plain = isinstance(event, yaml.ScalarEvent) and not event.style
    return is_plain and isinstance(previous, str) and "://" in previous and "://" not in event.value


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1

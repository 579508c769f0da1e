"""Finds the line that broke a YAML file.

The parser stops where it can go no further, which is often below the mistake. So the usual typos are undone on the
nearby lines, one at a time, and the one whose undoing lets the parser pass is reported. Nothing is ever changed.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import yaml

LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
QUOTE_IT = "put the value in quotes"
_MOST_CHARACTERS = 100_000  # A larger file is not searched, because each try parses it again.
_MOST_SUSPECTS = 8
_KEY = r"(\s*(?:- +)?[\w.-]+)"
_IS_ENTRY = re.compile(r"\s*(- |-$|[^\s:]+:( |$))")

# Each is a pattern for the line, what it is replaced by, and the cause with its fix. The likeliest come first.
_TYPOS = (
    (_KEY + r":(?=[^\s/]|/[^/])", r"\1: ", "a colon needs a space after it; add one"),
    (r"(\s*)-(?=[\w{])", r"\1- ", "the '-' that begins an entry needs a space after it; add one"),
    (r"(\s*)[–—•*] ", r"\1- ", "an entry of a list must begin with a plain '-'; type it again"),
    (_KEY + r" *[=;] *", r"\1: ", "a key is followed by a colon and a space, not by '=' or ';'"),
    (_KEY + r"( +\S+)?( +#.*)?$", r"\1:\2", "a key needs a colon after it; add one, or a '#' if this is a comment"),
    (r"([^#]*\{.*[^\s,{])( +\w+: .*)", r"\1,\2", "inside { }, a comma must stand before each further key; add it"),
    (r"([^#]*\{[^#]*)", r"\1}", "a '{' is not closed; add the '}'"),
    (r"([^#]*\[[^#]*)", r"\1]", "a '[' is not closed; add the ']'"),
    (r"([^#]*: +(['\"])(?:(?!\2).)*)$", r"\1\2", "a quote is not closed; put the value between two like quotes"),
    (_KEY + r': +".*\\.*', r"\1: x", "a backslash has a meaning between double quotes; use single quotes"),
    (_KEY + r": +[^\s{].*", r"\1: x", f"the value holds a sign that has a meaning in YAML; {QUOTE_IT}"),
)
_LOST_COMMENT = "this line is no 'key: value'; if it is a comment, begin it with '#'"


class Typo(NamedTuple):
    """The line that probably broke a file, and the cause with its fix."""

    line: int
    message: str


def find_typo(rows: list[str], stopped_at: int) -> Typo | None:
    """Returns the likeliest typo. `rows` has its comments blanked; `stopped_at` is the line that the parser names."""
    if sum(map(len, rows)) > _MOST_CHARACTERS:
        return None
    before = _rows_parsed(rows)
    best = None
    furthest = before
    for index in _suspects(rows, stopped_at - 1):
        for repaired, message in _repairs(rows, index):
            # A file may have a second mistake, so a repair counts if the parser gets well past the first.
            if (reached := _rows_parsed(repaired)) > max(furthest, before + 1):
                best = Typo(index + 1, message)
                furthest = reached
            if furthest == math.inf:
                return best
    return best


def _rows_parsed(rows: list[str]) -> float:
    """Returns how many rows the parser gets through, or infinity if it reaches the end."""
    try:
        for _ in yaml.parse("\n".join(rows), LOADER):
            pass
    except yaml.MarkedYAMLError as error:
        return error.problem_mark.line if error.problem_mark else 0
    return math.inf


def _indent(row: str) -> int:
    return len(row) - len(row.lstrip(" "))


def _suspects(rows: list[str], stop: int) -> list[int]:
    """Returns the row where the parser stopped, the one above it, and the first rows of the blocks around that."""
    filled = [index for index, row in enumerate(rows[: stop + 1]) if row]
    upwards = filled[::-1]
    found = upwards[:2]
    least = math.inf
    for index, above in zip(upwards[1:], [*upwards[2:], None], strict=False):
        indent = _indent(rows[index])
        if indent < least or (indent == least and (above is None or _indent(rows[above]) < indent)):
            found.append(index)
        least = min(least, indent)

    def looks_right(index: int) -> bool:
        return _indent(rows[index]) % 2 == 0 and bool(_IS_ENTRY.match(rows[index]))

    suspects = list(dict.fromkeys(found))[:_MOST_SUSPECTS]
    return sorted(suspects, key=looks_right)


def _repairs(rows: list[str], index: int) -> Iterator[tuple[list[str], str]]:
    """Yields the rows with one possible typo in this row undone, each time with its message."""
    row = rows[index]

    def instead(new: str) -> list[str]:
        return [*rows[:index], new, *rows[index + 1 :]]

    if _IS_ENTRY.match(row):
        yield from _other_indents(rows, index)
    for pattern, replacement, message in _TYPOS:
        if match := re.match(pattern, row):
            yield instead(match.expand(replacement) + row[match.end() :]), message
    if not _IS_ENTRY.match(row):
        yield instead(""), _LOST_COMMENT


def _other_indents(rows: list[str], index: int) -> Iterator[tuple[list[str], str]]:
    """Yields the rows with this one moved sideways: alone, or with those below it that are indented as far."""
    indent = _indent(rows[index])
    end = index + 1
    while end < len(rows) and (not rows[end] or _indent(rows[end]) >= indent):
        end += 1
    for shift in (-1, 1, -2, 2, -3, -4, 4):
        if indent + shift < 0:
            continue
        spaces = "1 space" if abs(shift) == 1 else f"{abs(shift)} spaces"
        fix = f"remove {spaces} before it" if shift < 0 else f"add {spaces} before it"
        if shift == -1:
            fix += " (when you remove a '#', remove the space after it too)"
        for last in dict.fromkeys((index + 1, end)):
            moved = [" " * (_indent(row) + shift) + row.lstrip(" ") for row in rows[index:last]]
            yield [*rows[:index], *moved, *rows[last:]], f"this line does not line up with the others; {fix}"

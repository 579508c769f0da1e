"""Names, durations and times, as people write and read them."""

import re
import sys
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

from gateway.errors import BadInput
from gateway.translation.translator import ENGLISH

MINUTE = 60
HOUR = 3600
DAY = 86400

_UNITS = {
    0.001: "ms msec",
    1: "s sec secs second seconds",
    MINUTE: "m min mins minute minutes",
    HOUR: "h hr hrs hour hours",
    DAY: "d day days",
    7 * DAY: "w week weeks",
    31 * DAY: "month months",
    365 * DAY: "y yr year years",
}
_SECONDS = {"": 1} | {unit: seconds for seconds, units in _UNITS.items() for unit in units.split()}
_DURATION = re.compile(r"([0-9]{1,9}(?:[.,][0-9]{1,9})?|\.[0-9]{1,9})\s*([a-z]*)")


def slug(name: str) -> str:
    """Returns a name as an identifier: `Cella n°1` gives `cella_n_1`. Other scripts are transliterated."""
    if not name.isascii():
        from anyascii import anyascii

        name = "".join(anyascii(c) if c.isalnum() else " " for c in unicodedata.normalize("NFC", name))
    return re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")


def natural_order(name: str) -> list[tuple[str, int]]:
    """Returns a key that sorts names as people do: without regard to capitals, and "Room 2" before "Room 10"."""
    return [(words, int(digits or -1)) for words, digits in re.findall(r"([^0-9]*)([0-9]{0,18})", name.casefold())]


def parse_duration(text: str) -> float:
    """Returns the seconds of a duration such as `500ms` or `2h`. Raises ValueError for any other text."""
    match = _DURATION.fullmatch(text.strip().lower())
    if not match or match[2] not in _SECONDS:
        raise ValueError(f"{quote(text)} is not a duration; write seconds, or 500ms, 2s, 5m, 1h, 30d, 2y")
    return float(match[1].replace(",", ".")) * _SECONDS[match[2]]


def parse_seconds(sent: object) -> float:
    """Returns the seconds of a number or a duration from a JSON payload. Raises ValueError for anything else."""
    if isinstance(sent, bool) or not isinstance(sent, int | float):
        return parse_duration(str(sent))
    if not abs(sent) < sys.float_info.max:  # NaN fails the comparison too.
        raise ValueError(f"{quote(sent)} is not a duration")
    return float(sent)


def spell_duration(seconds: float) -> str:
    """Returns a duration in English, for the log and the command line."""
    return ENGLISH.duration(seconds)


def utc_iso(timestamp: float) -> str:
    return datetime.fromtimestamp(timestamp, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def quote(value: object, limit: int = 40) -> str:
    """Quotes someone's input for a message, cut short and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= limit else text[:limit] + "…")


def suggest(word: str, known: Iterable[str]) -> str:
    """Returns the tail of an "unknown word" message: the nearest known word, or else a list of known words."""
    import difflib

    words = list(known)
    if near := difflib.get_close_matches(word[:80].lower(), words, n=1, cutoff=0.55):
        return f"did you mean '{near[0]}'?"
    return "choose from " + ", ".join(words[:16]) + (", …" if len(words) > 16 else "")


def parse_addresses(text: str, highest: int) -> list[int]:
    """Returns the addresses of a text such as `1-32,40`, as a sorted list."""
    advice = f"write them like 1-32 or 1,5,10-12, from 1 to {highest}"
    invalid = BadInput(f"{quote(text)} names no addresses; {advice}")
    addresses: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,4})\s*(?:-\s*([0-9]{1,4})\s*)?", part)
        if not match:
            raise invalid
        first = int(match[1])
        last = int(match[2] or first)
        if not 1 <= first <= last <= highest:
            raise invalid
        addresses.update(range(first, last + 1))
    return sorted(addresses)

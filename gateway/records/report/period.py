"""The period of a report or a plot, in local time."""

import re
import time
from dataclasses import dataclass
from datetime import datetime, timedelta

from gateway.errors import BadInput
from gateway.notation import parse_duration, quote
from gateway.records.store.records import Records
from gateway.translation.phrases import records as phrases

ROUNDING = 1  # Rows begin and end on whole seconds.
_LAST_REPLY_WITHIN = 120  # An interval is written once each controller has answered after its end.
_ALWAYS_A_GAP = 900  # So long a time without a reading is a gap, however long the interval is.


def local(timestamp: float) -> datetime:
    """Returns the local time, with the offset that was in force then."""
    return datetime.fromtimestamp(timestamp).astimezone()


def local_text(timestamp: float) -> str:
    return local(timestamp).isoformat(" ", "seconds")


def parse_time(text: str, *, is_end: bool = False) -> float:
    """Parses a time that a person typed. A date alone means its start, or as an end its last moment.

    A duration such as `7d` means that long ago.
    """
    text = text.strip()
    try:
        if re.fullmatch(r"[0-9.]+\s*[a-z]+", text):
            return max(0, time.time() - parse_duration(text))
        if not re.match(r"\d{4}-\d\d-\d\d", text):
            raise ValueError
        moment = datetime.fromisoformat(text)
        if not 1970 < moment.year < 9000:
            raise ValueError
        if is_end and len(text) == len("2026-03-01"):
            moment += timedelta(days=1)
        return moment.timestamp()
    except (ValueError, OverflowError):
        raise BadInput(phrases.NO_TIME(text=quote(text))) from None


def written_until(now: float, interval: float) -> float:
    """Returns the time up to which all records are on the disk by now."""
    return (now - min(interval, _LAST_REPLY_WITHIN) - 2) // interval * interval


@dataclass(frozen=True)
class Period:
    """The time that a report or a plot covers."""

    start: float
    stop: float
    written_until: float  # Anything later is not written yet, and so is no gap.
    shortest_gap: float = 0  # A shorter time without a reading is an interruption: no interval loses its record.

    @classmethod
    def of(cls, records: Records, start: float | None, stop: float | None, interval: float) -> "Period":
        """Returns the period that was asked for. It begins with the first record by default, and ends by now."""
        now = time.time()
        if start is not None and stop is not None and start >= stop:
            raise BadInput(phrases.ENDS_FIRST())
        stop = now if stop is None else min(stop, now)
        if start is None:
            start = min(records.first_time() or stop, stop - 1)
        if start >= stop:
            raise BadInput(phrases.IN_FUTURE())
        return cls(start, stop, written_until(now, interval), shortest_gap=min(interval, _ALWAYS_A_GAP))

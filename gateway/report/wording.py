"""Values, times and people's answers, as every part of a report words them."""

from collections.abc import Iterable
from datetime import datetime

from gateway.report.period import Period, local
from gateway.store.notes import Note
from gateway.store.rows import Limits, Series
from gateway.words.reader import Reader


def quantity(reader: Reader, value: float, unit: str, decimals: int | None = None) -> str:
    return f"{reader.number(value, decimals)} {unit}".strip()


def reading(reader: Reader, value: float, series: Series) -> str:
    return quantity(reader, value, series.unit, series.decimals)


def limits_text(reader: Reader, limits: Limits, unit: str) -> str:
    if limits.low is not None and limits.high is not None:
        return reader._("{low} to {high}", low=reader.number(limits.low), high=quantity(reader, limits.high, unit))
    if limits.high is not None:
        return reader._("up to {high}", high=quantity(reader, limits.high, unit))
    if limits.low is not None:
        return reader._("at least {low}", low=quantity(reader, limits.low, unit))
    return reader.p_("limits", "none")


def limit_change_text(reader: Reader, old: Limits, new: Limits, unit: str) -> str:
    before, after = (limits_text(reader, limits, unit) for limits in (old, new))
    return reader._("Limits changed: {new} (before: {old})", new=after, old=before)


def when(reader: Reader, timestamp: float) -> str:
    """The hour that comes twice in autumn gets its time zone's name."""
    shown = datetime.fromtimestamp(timestamp)
    is_ambiguous = any(datetime.fromtimestamp(timestamp + shift) == shown for shift in (-3600, 3600))
    return reader.time(timestamp) + (f" {local(timestamp):%Z}" if is_ambiguous else "")


def with_code(name: str, code: str) -> str:
    return f"{name} ({code})" if code else name


def who_answered(reader: Reader, answers: Iterable[Note]) -> str:
    """Each person once, with the time of their first answer. One note for several alarms has one time."""
    first: dict[str, float] = {}
    for answer in sorted(answers, key=lambda answer: answer.time):
        first.setdefault(answer.by, answer.time)
    return "\n".join(reader._("{name}, {time}", name=name, time=when(reader, time)) for name, time in first.items())


def actions(answers: Iterable[Note]) -> str:
    by_time = sorted(answers, key=lambda answer: answer.time)
    return "\n".join(dict.fromkeys(answer.note for answer in by_time if answer.note))


def pause_text(reader: Reader, seconds: float, by: str, note: str) -> str:
    if not seconds:
        return reader._("Pause ended by {name}", name=by)
    return with_note(reader, reader._("Paused for {seconds:duration} by {name}", seconds=seconds, name=by), note)


def with_note(reader: Reader, text: str, note: str) -> str:
    return reader._("{text}: “{note}”", text=text, note=note) if note else text


def period_title(reader: Reader, period: Period) -> str:
    start, stop = when(reader, period.start), when(reader, period.stop)
    return reader._("Temperature records from {start} to {stop}", start=start, stop=stop)

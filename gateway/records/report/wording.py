"""Words values, times and acknowledgements in the same way for every part of a report."""

import math
from collections.abc import Iterable
from datetime import date, datetime

from gateway.notation import slug
from gateway.records.report.alarms import RecordedAlarm
from gateway.records.report.period import Period, local
from gateway.records.report.source import ReportRoom, ReportSource
from gateway.records.report.spans import Span
from gateway.records.store.notes import ENDED_BY_RESTORE, FOUND, REPLACED, Note
from gateway.records.store.rows import LimitsRow, Series
from gateway.translation.translator import Translator


def quantity(translator: Translator, value: float, unit: str, decimals: int | None = None) -> str:
    return f"{translator.number(value, decimals)} {unit}".strip()


def reading(translator: Translator, value: float, series: Series) -> str:
    return quantity(translator, value, series.unit, series.decimals)


def limits_text(translator: Translator, limits: LimitsRow, unit: str) -> str:
    if limits.low is not None and limits.high is not None:
        return translator._(
            "{low} to {high}", low=translator.number(limits.low), high=quantity(translator, limits.high, unit)
        )
    if limits.high is not None:
        return translator._("up to {high}", high=quantity(translator, limits.high, unit))
    if limits.low is not None:
        return translator._("at least {low}", low=quantity(translator, limits.low, unit))
    return translator.p_("limits", "none")


def limit_change_text(translator: Translator, old: LimitsRow, new: LimitsRow, unit: str) -> str:
    before = limits_text(translator, old, unit)
    after = limits_text(translator, new, unit)
    return translator._("Limits changed: {new} (before: {old})", new=after, old=before)


def when(translator: Translator, timestamp: float) -> str:
    """Returns a local time. The hour that comes twice in autumn gets its time zone's name."""
    shown = datetime.fromtimestamp(timestamp)
    is_ambiguous = any(datetime.fromtimestamp(timestamp + shift) == shown for shift in (-3600, 3600))
    return translator.time(timestamp) + (f" {local(timestamp):%Z}" if is_ambiguous else "")


def times_text(translator: Translator, span: Span, *, began_unseen: bool = False, ended_unseen: bool = False) -> str:
    """Returns the start, the end and the length, each on a line."""
    start = when(translator, span.start)
    stop = when(translator, span.stop)
    lines = [
        translator._("{time} or earlier", time=start) if began_unseen else start,
        translator._("{time} or later", time=stop) if ended_unseen else stop,
        translator.duration(span.seconds),
    ]
    return "\n".join(lines)


def with_code(name: str, code: str) -> str:
    return f"{name} ({code})" if code else name


def acknowledged_by(translator: Translator, acknowledgements: Iterable[Note]) -> str:
    """Returns a line for each person, with the time of their first acknowledgement."""
    first: dict[str, float] = {}
    for each in sorted(acknowledgements, key=lambda each: each.time):
        first.setdefault(each.by, each.time)
    return "\n".join(
        translator._("{name}, {time}", name=name, time=when(translator, time)) for name, time in first.items()
    )


def corrective_actions(acknowledgements: Iterable[Note]) -> str:
    """Returns the corrective actions that people have noted, each once, in the order of time."""
    by_time = sorted(acknowledgements, key=lambda each: each.time)
    return "\n".join(dict.fromkeys(each.note for each in by_time if each.note))


def pause_text(translator: Translator, pause: Note, seconds: float | None = None) -> str:
    """Words the note of a pause. Give the `seconds` that it lasted, if they are known."""
    name = pause.by
    if pause.reason == ENDED_BY_RESTORE:
        return translator._("Pause ended, because a backup was restored")
    if not pause.seconds:
        return translator._("Pause ended by {name}", name=name) if name else translator._("Back in use")
    if not pause.out_of_use:
        length = pause.seconds if seconds is None else seconds
        text = translator._("Paused for {seconds:duration} by {name}", seconds=length, name=name)
    elif seconds is None or math.isinf(seconds):
        text = translator._("Put out of use by {name}", name=name)
    else:
        text = translator._("Put out of use by {name}, for {seconds:duration}", name=name, seconds=seconds)
    return with_note(translator, text, pause.note)


def approval_text(translator: Translator, approval: Note) -> str:
    return with_note(translator, translator._("{what}, by {name}", what=approval.text, name=approval.by), approval.note)


def alarm_cause(source: ReportSource, room: ReportRoom, alarm: RecordedAlarm) -> str:
    return source.translator._("Alarm: {name}", name=with_code(source.say(room, alarm.first), alarm.first.code))


def site_change_text(source: ReportSource, note: Note) -> str:
    """Words a note on a room or a series. One that only says how these were found has no words."""
    translator = source.translator
    if note.reason == FOUND:
        return ""
    name = source.title(note.name) if note.key else note.name
    old_name = source.title(note.old_name) if note.key else note.old_name
    if note.kind in ("renamed", "series_renamed"):
        return translator._("“{old}” renamed to “{new}”", old=old_name, new=name)
    if note.reason == REPLACED:
        return translator._("{name} ended, because another model answers at its address", name=name)
    texts = {
        "added": translator._("Added to the records"),
        "removed": translator._("Removed from the site"),
        "limits_edited": translator._("The settings of the gateway's limits were edited"),
        "switched_on": translator._("{name} switched on", name=name),
        "switched_off": translator._("{name} switched off", name=name),
    }
    return texts[note.kind]


def config_edit_text(translator: Translator, note: Note) -> str:
    if note.by:
        return translator._("on the settings page by {name}", name=note.by)
    return translator._("in the config")


def with_note(translator: Translator, text: str, note: str) -> str:
    return translator._("{text}: “{note}”", text=text, note=note) if note else text


def period_title(translator: Translator, period: Period) -> str:
    start = when(translator, period.start)
    stop = when(translator, period.stop)
    return translator._("Temperature records from {start} to {stop}", start=start, stop=stop)


def file_stem(site: str, start: float, stop: float, room: str = "") -> str:
    """Returns a file's name without its ending, like `shop-freezer-2026-03-01-to-2026-03-31`."""
    first_day = date.fromtimestamp(start)
    last_day = date.fromtimestamp(stop - 1)
    days = str(first_day) if first_day >= last_day else f"{first_day}-to-{last_day}"
    return "-".join(filter(None, [slug(site)[:60], slug(room)[:60], days]))

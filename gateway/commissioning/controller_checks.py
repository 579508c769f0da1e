"""Checks one controller, without I/O, against its profile and for settings that leave goods unguarded."""

from collections.abc import Iterator, Sequence, Set
from datetime import datetime

from gateway.alarms.coverage.links import AT_THE_ROOM, MissingLink
from gateway.alarms.guard.guard import Guard
from gateway.alarms.guard.out_of_use import is_in_standby
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import OFFLINE, Condition, Pause
from gateway.alarms.problems.wording import what
from gateway.commissioning.guard_checks import ignored_alarms, misfit_settings, odd_limits
from gateway.commissioning.sweep import RegisterSweep, format_ranges
from gateway.config.guard_keys import SETTINGS_CHANGED, UNSAFE
from gateway.device import advice
from gateway.device.device import Device
from gateway.device.readings import Readings
from gateway.modbus_tables import table_and_number
from gateway.profiles.naming import title_text, value_text, vocabulary_of
from gateway.profiles.numbers import Number
from gateway.profiles.point import Point
from gateway.profiles.profile import Profile
from gateway.profiles.states import Bit, Choice, Flag
from gateway.profiles.times import ClockPoint
from gateway.requests.messages import Finding, FindingLevel
from gateway.translation.phrases import commissioning as phrases
from gateway.translation.phrases.problems import ANY_ALARM
from gateway.translation.text import Text
from gateway.translation.translator import Translator

LevelsAndTexts = Iterator[tuple[FindingLevel, Text]]

_MISFIT_SHARE = 0.15  # A model does not fit if this share of its registers is refused or out of range.
_MISFIT_SIGNS = 4  # This many such signs are enough if the controller has not identified itself.
_CLOCK_TOLERANCE = 300
_MOST_NAMED = 4


def check_controller(
    device: Device, problems: Problems, guard: Guard, missing: Sequence[MissingLink], sweep: RegisterSweep | None
) -> Iterator[Finding]:
    def finding(level: FindingLevel, text: Text) -> Finding:
        return Finding(level, text, device.slug, device.name)

    readings = device.readings
    pause = problems.pauses.get(device.slug)
    if pause and pause.is_out_of_use:
        yield from _check_out_of_use(device, pause, problems)
        return
    if device.online and readings:
        yield from (finding(*found) for found in _check_model(device, readings))
        yield from (finding(*found) for found in _check_identity(device, readings))
        yield from (finding(*found)._replace(keeps_case=True) for found in _check_settings(device, readings))
        yield from (finding(*found) for found in _check_clocks(device, readings))
        yield from _check_problems(device, readings, problems, guard.pending_alarm(device.slug))
        room_screen = f"rooms/{device.slug}"
        for check in (odd_limits, misfit_settings):
            for level, text in check(readings.profile, device.config, readings.values):
                yield Finding(level, text, device.slug, device.name, room_screen)
        for link in missing:
            if link.link in AT_THE_ROOM and not link.is_listed:
                setting = room_screen if link.link == "limits" else None
                yield Finding("fault", link.text, device.slug, device.name, setting)
        room = guard.room(device.slug)
        if room and room.unguarded and not room.unguarded.is_a_cold_room:
            # Nothing is wrong with a logger or a heated room, so this is advice for the site.
            yield Finding("warning", room.unguarded.text, None, device.name, room_screen)
    elif device.problem:
        is_ignored = OFFLINE in device.config.ignored
        offline = finding("warning" if is_ignored else "fault", phrases.OFFLINE(cause=device.problem))
        yield offline._replace(alarms_in_doubt=is_ignored)
    else:
        yield finding("fault", phrases.NOT_READ_IN_TIME())
    if device.profile:
        yield from (finding(*found) for found in ignored_alarms(device.profile, device.config))
    if pause:
        yield finding("warning", phrases.PAUSED(until=pause.until))._replace(alarms_in_doubt=True)
    if sweep:
        text = phrases.REGISTERS_ANSWER(registers=format_ranges(sweep.words) or phrases.NO_REGISTERS())
        yield finding("warning", text if sweep.finished else phrases.NOT_ALL_TRIED(found=text))


def _check_out_of_use(device: Device, pause: Pause, problems: Problems) -> Iterator[Finding]:
    """Checks only what can still harm a person, and that the room is really off."""
    if device.readings:
        yield from _check_problems(device, device.readings, problems, None)
    if device.profile:
        for level, text in ignored_alarms(device.profile, device.config):
            yield Finding(level, text, device.slug, device.name)
    if device.online and not is_in_standby(device):
        text = phrases.OUT_OF_USE_BUT_RUNNING(since=pause.time)
        yield Finding("warning", text, device.slug, device.name, alarms_in_doubt=True)
    else:
        yield Finding("warning", phrases.OUT_OF_USE(since=pause.time), device.slug, device.name)


def _check_model(device: Device, readings: Readings) -> LevelsAndTexts:
    """Reports what contradicts the profile: refused registers, values out of range and unnamed bits."""
    profile = readings.profile
    missing = device.plan.missing if device.plan else set()
    refused = (readings.registers.too_old | missing) & profile.needed
    out_of_range = [point for point in profile.points.values() if _is_out_of_range(point, readings)]
    unnamed = list(_unnamed_bits(readings))
    if _is_wrong_model(device, readings, refused, len(out_of_range)):
        yield "fault", phrases.MODEL_DOES_NOT_FIT(model=profile.model)
    if refused:
        numbers = format_ranges(table_and_number(location)[1] for location in refused)
        yield "warning", phrases.REFUSES_REGISTERS(registers=numbers, advice=phrases.SEND_US())
    if out_of_range:
        values = [
            phrases.VALUE_IS(key=point.key, value=value_text(point, readings.values[point.key]))
            for point in out_of_range
        ]
        if len(values) > _MOST_NAMED:
            values[_MOST_NAMED:] = [phrases.AND_MORE(count=len(values) - _MOST_NAMED)]
        yield "warning", phrases.OUT_OF_RANGE(values=values, advice=phrases.SEND_US())
    if unnamed:
        yield "warning", phrases.UNNAMED_BITS(bits=unnamed, advice=phrases.SEND_US())


def _is_wrong_model(device: Device, readings: Readings, refused: Set[int], values_out_of_range: int) -> bool:
    """Weighs the signs of a wrong model. A controller that has identified itself needs twice as many."""
    profile = readings.profile
    signs = len(refused) + values_out_of_range
    enough_signs = max(2, _MISFIT_SHARE * len(profile.needed))
    if device.contact.identity and not device.contact.is_sister_model:
        return signs >= 2 * enough_signs
    words = readings.registers.words
    alarm_signs = sum(
        bool(words.get(register, 0) & mask) or register in refused for register, mask in profile.alarm_words.items()
    )
    return signs >= enough_signs or signs + 2 * alarm_signs >= _MISFIT_SIGNS


def _is_out_of_range(point: Point, readings: Readings) -> bool:
    value = readings.values.get(point.key)
    if isinstance(point, Number) and isinstance(value, int | float):
        low, high = point.limits(readings.values)
        return (low is not None and value < low) or (high is not None and value > high)
    return isinstance(point, Choice | Flag) and type(value) is int


def _unnamed_bits(readings: Readings) -> Iterator[str]:
    """Yields each set bit that has no name. Those of an alarm word are left out, since they are raised as alarms."""
    profile = readings.profile
    for location, word in readings.registers.words.items():
        own = [point for point in profile.dependent_points[location] if location in point.registers]
        if own and location not in profile.alarm_words and all(isinstance(point, Bit) for point in own):
            named = {bit for point in own if isinstance(point, Bit) for bit in point.bit}
            _, number = table_and_number(location)
            for bit in range(16):
                if word >> bit & 1 and bit not in named:
                    yield f"{number}.{bit}"


def _check_identity(device: Device, readings: Readings) -> LevelsAndTexts:
    identity = device.contact.identity
    header = readings.profile.header
    if not identity:
        if header.products:
            yield "warning", phrases.SILENT_ON_IDENTITY()
    elif device.contact.is_sister_model:
        yield "warning", advice.sister_model(identity.product, header.model)
    elif "revision" in header.simulation.model_fields_set and identity.revision != header.simulation.revision:
        revisions = {"revision": identity.revision, "described": header.simulation.revision}
        yield "warning", phrases.OTHER_REVISION(**revisions, advice=phrases.SEND_US())


def _check_settings(device: Device, readings: Readings) -> LevelsAndTexts:
    profile = readings.profile
    values = readings.values
    for key, rule in profile.checks.items():
        if key not in profile.keys_named(device.config.ignore) and rule.holds(values):
            text = title_text(profile, device.config.names, key)
            advised = phrases.WITH_ADVICE(what=text, advice=title_text(profile, {}, key))
            yield "warning", advised if rule.fix else phrases.UNWISE_SETTING(what=text)


def _check_clocks(device: Device, readings: Readings) -> LevelsAndTexts:
    values = readings.values
    for point in readings.profile.points.values():
        if isinstance(point, ClockPoint) and point.key in values:
            fix = phrases.SET_CLOCK(device=device.slug, key=point.key)
            if point.set_while:
                fix = phrases.SET_CLOCK_WHILE(command=fix, switch=point.set_while)
            shown = values[point.key]
            if not isinstance(shown, str):
                yield "warning", phrases.ITS_CLOCK_UNSET(advice=fix)
                continue
            ahead_by = (datetime.fromisoformat(shown) - datetime.now()).total_seconds()
            if abs(ahead_by) > _CLOCK_TOLERANCE:
                phrase = phrases.ITS_CLOCK_AHEAD if ahead_by > 0 else phrases.ITS_CLOCK_BEHIND
                yield "warning", phrase(by=abs(ahead_by), advice=fix)


def _check_problems(
    device: Device, readings: Readings, problems: Problems, pending: Condition | None
) -> Iterator[Finding]:
    """Reports the active problems, and the one whose delay is `pending`. Settings that nobody approved are a fault."""
    conditions = [problem.condition for problem in problems.active if problem.device == device.slug]
    for condition in filter(None, (pending, *conditions)):
        is_alarm = condition.level == "alarm"
        text = phrases.ALARM_STANDS(what=what(condition)) if is_alarm and condition is not pending else what(condition)
        advised = phrases.WITH_ADVICE(what=text, advice=_advice_for(condition, readings.profile))
        level: FindingLevel = "fault" if is_alarm or condition.name == SETTINGS_CHANGED else "warning"
        is_from_profile = condition.key in readings.profile.warnings
        finding = Finding(level, advised, device.slug, device.name, keeps_case=is_from_profile)
        yield finding._replace(can_be_approved=condition.name in (UNSAFE, SETTINGS_CHANGED))


def _advice_for(condition: Condition, profile: Profile) -> Text:
    """Returns the most specific text that has a fix."""
    translator = Translator("en", vocabulary_of([profile]))
    return next((text for text in (condition.cause, condition.text) if text and translator.fix(text)), ANY_ALARM())

"""One controller against its profile, and the settings that leave goods unguarded. No I/O."""

from collections.abc import Iterator
from datetime import datetime

from gateway.commissioning.finding import Finding
from gateway.commissioning.sweep import Sweep, spell_ranges
from gateway.device import advice
from gateway.device.device import Device
from gateway.device.readings import Readings
from gateway.problems.list import Problems
from gateway.problems.problem import OFFLINE
from gateway.problems.wording import fix as fix_of
from gateway.problems.wording import what
from gateway.profiles.naming import vocabulary_of
from gateway.profiles.numbers import Number
from gateway.profiles.point import Point
from gateway.profiles.states import Bit, Choice, Flag
from gateway.profiles.times import Clock
from gateway.support.tables import table_and_number
from gateway.support.text import spell_duration
from gateway.words.reader import Reader

_SEND_US = "Compare its values with the display, and send us a capture (docs/reporting.md)"
_MISFIT_SHARE = 0.15  # of its registers, refused or out of range
_MISFIT_SIGNS = 4  # the same as a count, where nothing else says what it is
_CLOCK_TOLERANCE = 300
_MOST_NAMED = 4


def check_controller(device: Device, problems: Problems, sweep: Sweep | None) -> Iterator[Finding]:
    def finding(level: str, message: str, fix: str) -> Finding:
        return Finding(device.slug, "fault" if level == "fault" else "warning", f"{device.name}: {message}", fix)

    readings = device.readings
    if device.online and readings:
        for check in (_fit, _identity, _settings):
            yield from (finding(*found) for found in check(device, readings))
        yield from (finding(*found) for found in _problems(device, readings, problems))
    elif device.problem:
        cause, _, fix = device.problem.partition("; ")
        is_ignored = OFFLINE in map(str.lower, device.config.ignore)
        yield finding("warning" if is_ignored else "fault", f"offline: {cause}", fix[:1].upper() + fix[1:] or _SEND_US)
    else:
        yield finding("fault", "it could not be read in time", "Check the wiring, and run this again")
    if sweep:
        found = f"these registers answer: {spell_ranges(sweep.words) or 'none'}"
        fix = "Begin a profile with them (docs/profiles.md); 'pego-gateway capture' has their values"
        yield finding("warning", found if sweep.finished else f"{found} (there was no time to try all)", fix)


def _fit(device: Device, readings: Readings) -> Iterator[tuple[str, str, str]]:
    profile, cache = readings.profile, readings.registers
    refused = (cache.too_old | (device.plan.missing if device.plan else set())) & profile.needed
    strange = [point for point in profile.points.values() if _is_out_of_range(point, readings)]
    unnamed = list(_unnamed_bits(readings))
    signs, is_identified = (
        len(refused) + len(strange),
        bool(device.contact.identity and not device.contact.is_sister_model),
    )
    alarm_signs = sum(bool(cache.words.get(r, 0) & mask) or r in refused for r, mask in profile.alarm_words.items())
    if signs >= max(2, _MISFIT_SHARE * len(profile.needed)) * (1 + is_identified) or (
        not is_identified and signs + 2 * alarm_signs >= _MISFIT_SIGNS
    ):
        fix = "Its values may be wrong. Check the model in the config against the controller's label"
        yield "fault", f"the model {profile.model} does not fit this controller", fix
    if refused:
        numbers = spell_ranges(table_and_number(location)[1] for location in refused)
        yield "warning", f"it refuses the registers {numbers}", f"Older firmware may lack them. {_SEND_US}"
    if strange:
        values = [f"{p.key} is {p.label(readings.values[p.key])}" for p in strange[:_MOST_NAMED]]
        more = f", and {len(strange) - _MOST_NAMED} more" if len(strange) > _MOST_NAMED else ""
        yield "warning", f"outside the manual's range: {', '.join(values)}{more}", _SEND_US
    if unnamed:
        yield "warning", f"bits with no name are set: {', '.join(unnamed)}", _SEND_US


def _is_out_of_range(point: Point, readings: Readings) -> bool:
    value = readings.values.get(point.key)
    if isinstance(point, Number) and isinstance(value, int | float):
        low, high = point.limits(readings.values)
        return (low is not None and value < low) or (high is not None and value > high)
    return isinstance(point, Choice | Flag) and type(value) is int


def _unnamed_bits(readings: Readings) -> Iterator[str]:
    """Those in an alarm word are alarms, and are told as such."""
    profile = readings.profile
    for location, word in readings.registers.words.items():
        own = [point for point in profile.readers[location] if location in point.registers]
        if own and location not in profile.alarm_words and all(isinstance(point, Bit) for point in own):
            named = {bit for point in own if isinstance(point, Bit) for bit in point.bit}
            yield from (
                f"{table_and_number(location)[1]}.{bit}" for bit in range(16) if word >> bit & 1 and bit not in named
            )


def _identity(device: Device, readings: Readings) -> Iterator[tuple[str, str, str]]:
    identity, header = device.contact.identity, readings.profile.header
    if not identity:
        if header.products:
            fix = "Check the model in the config against the controller's label"
            yield "warning", "it does not say what it is (function 0x2B)", fix
    elif device.contact.is_sister_model:
        yield "warning", advice.sister_model(identity.product, header.model).partition(". ")[0], _SEND_US
    elif "revision" in header.simulation.model_fields_set and identity.revision != header.simulation.revision:
        message = f"it has revision {identity.revision}, and the manual describes {header.simulation.revision}"
        yield "warning", message, _SEND_US


def _settings(device: Device, readings: Readings) -> Iterator[tuple[str, str, str]]:
    profile, values = readings.profile, readings.values
    for key, rule in profile.checks.items():
        if key not in profile.ignored(device.config.ignore) and rule.holds(values):
            yield "warning", rule.name, rule.fix or "Check its settings"
    for point in profile.points.values():
        if isinstance(point, Clock) and point.key in values:
            fix = f"Run: pego-gateway write {device.slug} {point.key}=now"
            fix += f" (only while {point.set_while} is on)" if point.set_while else ""
            if not isinstance(shown := values[point.key], str):
                yield "warning", "its clock is not set", fix
            elif abs(off := (datetime.fromisoformat(shown) - datetime.now()).total_seconds()) > _CLOCK_TOLERANCE:
                yield "warning", f"its clock is {spell_duration(abs(off))} {'ahead' if off > 0 else 'behind'}", fix


def _problems(device: Device, readings: Readings, problems: Problems) -> Iterator[tuple[str, str, str]]:
    reader = Reader("en", vocabulary_of([readings.profile]))
    for problem in (problem for problem in problems.standing if problem.device == device.slug):
        said, fix = reader.say(what(problem.condition)), fix_of(problem.condition, reader)
        yield ("fault", f"an alarm stands: {said}", fix) if problem.is_alarm else ("warning", said, fix)

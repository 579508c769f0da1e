"""Turns a controller's readings into problems: its own alarms, its profile's warnings, and being offline."""

import math
from collections.abc import Callable, Iterable

from gateway.alarms.problems.calibration import CalibrationCheck
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import (
    OFFLINE,
    TIMER_FAILED,
    UNKNOWN_ALARM,
    Condition,
    RaisingLimit,
    Side,
    temperature_matter,
)
from gateway.config.guard_keys import GUARD_KEYS
from gateway.device.alarms import ALARMS_UNREAD
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes, Readings
from gateway.profiles.loading import GATEWAY_ALARMS
from gateway.profiles.naming import title_text
from gateway.profiles.point import Point
from gateway.profiles.profile import Profile, parse_bit
from gateway.profiles.rules import Rule
from gateway.translation.phrases import problems as phrases


class ControllerRules(Observer):
    """Watches the devices, and raises, mutes and ends their problems in the list."""

    def __init__(self, problems: Problems, may_be_another: Callable[[Device], bool] = lambda device: False) -> None:
        """Readings end no problem while `may_be_another` says that they could be another room's."""
        self._problems = problems
        self._may_be_another = may_be_another
        self._in_doubt: set[Device] = set()  # These are looked at again, since the end of a doubt calls no observer.
        self._ignored: dict[Device, frozenset[str]] = {}  # This has every device, with the keys that it ignores.
        # A warning stays muted for its delay after a defrost, or another of its `unless` points, has ended. This has
        # the end of that time by device and rule, or infinity while such a point is on.
        self._muted_until: dict[tuple[Device, str], float] = {}
        self._calibration = CalibrationCheck()

    def follow(self, devices: Iterable[Device]) -> None:
        """Takes the devices of a new config, and drops the problems that it ignores."""
        self._ignored = {device: _ignored_keys(device) for device in devices}
        self._muted_until = {
            (device, key): until for (device, key), until in self._muted_until.items() if device in self._ignored
        }
        by_slug = {device.slug: device for device in self._ignored}
        for problem in self._problems:
            if problem.is_active and (device := by_slug.get(problem.device or "")):
                device.had_alarms |= problem.is_alarm
                if self._is_ignored(device, problem.condition):
                    self._problems.drop(device.slug, problem.condition.name, "ignored")
        for device in self._ignored:
            self.evaluate_anew(device)

    def evaluate_anew(self, device: Device) -> None:
        """Raises and ends a device's problems although no reading has changed."""
        self.availability(device)
        self._evaluate(device)

    def tick(self) -> None:
        """Unmutes the warnings whose time is up, and updates the cause of each device's outage."""
        expired = [(device, key) for (device, key), until in self._muted_until.items() if device.clock() >= until]
        for device, key in expired:
            del self._muted_until[device, key]
            self._evaluate(device)
        self._in_doubt &= self._ignored.keys()
        for device in (self._calibration.waiting & self._ignored.keys()) | self._in_doubt:
            self._evaluate(device)
        self._calibration.forget_old_reads()
        for device in self._ignored:
            if device.problem:
                self.availability(device)

    def changed(self, device: Device, changes: Changes) -> None:
        self._evaluate(device)

    def alarms_changed(self, device: Device) -> None:
        self._evaluate(device)

    def points_changed(self, device: Device) -> None:
        """Drops the problems that this controller's model or firmware does not have, as nothing would clear them."""
        assert device.readings
        readings = device.readings
        self._ignored[device] = _ignored_keys(device)
        for problem in self._problems:
            is_own = problem.device == device.slug
            if is_own and problem.is_active and not _can_have(readings, problem.condition):
                self._problems.drop(device.slug, problem.condition.name, "removed")
        self._evaluate(device)

    def availability(self, device: Device) -> None:
        if device.online:
            self._problems.clear(device.slug, OFFLINE)
        elif device.problem:
            self._activate(device, Condition(OFFLINE, phrases.OFFLINE(), cause=device.problem))

    def _evaluate(self, device: Device) -> None:
        self._in_doubt.discard(device)
        if not (readings := device.readings):
            return
        for name, is_on in device.alarm_states.items():
            if not is_on:
                if name == ALARMS_UNREAD or self._can_end(device, name):
                    self._problems.clear(device.slug, name)
            elif name == ALARMS_UNREAD:
                self._activate(device, Condition(name, phrases.ALARMS_UNREAD()))
            else:
                register, bit = parse_bit(name)
                text = phrases.UNKNOWN_ALARM(register=register, bit=bit)
                self._activate(device, Condition(UNKNOWN_ALARM, text, register=register, bit=bit))
        for key, point in readings.profile.alarms.items():
            if readings.values.get(key) or self._problems.find(device.slug, key):
                self._evaluate_alarm(device, readings, point)
        for rule in readings.profile.warnings.values():
            self._evaluate_warning(device, readings, rule)

    def _evaluate_alarm(self, device: Device, readings: Readings, point: Point) -> None:
        profile = readings.profile
        rules = [rule for rule in profile.warnings.values() if rule.alarm == point.key]
        first_rule = next(iter(rules), None)
        measurement = profile.measurement_for(first_rule.point if first_rule else point.key)
        condition = Condition(
            point.key,
            title_text(profile, device.config.names, point.key),
            code=point.code,
            measurement=measurement.key if measurement else None,
            matter=_matter(first_rule) if first_rule else None,
            is_emergency=point.emergency,
        )
        is_on = readings.values.get(point.key)
        if is_on:
            self._activate(device, condition, limit=_raising_limit(first_rule, readings))
            return
        self._problems.reword(device.slug, condition)
        if is_on is None or not self._can_end(device, point.key):
            return
        applying = [rule for rule in rules if _applies(rule, readings)]
        if rules and not applying:
            self._problems.drop(device.slug, point.key, "ignored")
            return
        # A controller forgets its alarm when it restarts. So what the alarm is about must be seen to be over too.
        if _may_door_be_open(point, readings):
            return
        watched = [rule for rule in applying if _has_inputs(rule, readings)]
        if all(self._is_seen_to_be_over(device, readings, rule) for rule in watched):
            self._problems.end_inside_limit(device.slug, point.key, _uncalibrated(first_rule, readings))

    def _evaluate_warning(self, device: Device, readings: Readings, rule: Rule) -> None:
        values = readings.values
        if any(map(values.get, rule.unless)):
            self._muted_until[device, rule.key] = math.inf
        elif self._muted_until.get((device, rule.key)) == math.inf and _are_read(rule.unless, readings):
            self._muted_until[device, rule.key] = device.clock() + rule.delay
        holds = rule.test(values)  # None means that the readings do not tell.
        if not (holds or self._problems.find(device.slug, rule.key)):
            return
        is_muted = self._is_muted(device, rule)
        if not _applies(rule, readings):
            self._problems.drop(device.slug, rule.key, "ignored")
        elif holds is False:
            if self._can_end(device, rule.key) and self._is_seen_to_be_over(device, readings, rule):
                self._calibration.forget(device, rule.key)
                self._problems.end_inside_limit(device.slug, rule.key, _uncalibrated(rule, readings))
        elif holds and _are_read(rule.inputs, readings) and all(map(values.get, rule.needs)):
            self._calibration.forget(device, rule.key)
            condition = _warning(device, readings.profile, rule)
            self._activate(device, condition, is_muted=is_muted, limit=_raising_limit(rule, readings))
        elif is_muted:
            self._problems.mute(device.slug, rule.key)

    def _can_end(self, device: Device, name: str) -> bool:
        """Returns whether this problem is active, and the readings are known to be those of its room."""
        if not self._problems.find(device.slug, name):
            return False
        if self._may_be_another(device):
            self._in_doubt.add(device)
            return False
        return True

    def _is_seen_to_be_over(self, device: Device, readings: Readings, rule: Rule) -> bool:
        if rule.test(readings.values) is not False:
            return False
        warning = self._problems.find(device.slug, rule.key)
        return not (warning and warning.limit) or self._calibration.is_done(device, rule.key, rule.point)

    def _is_muted(self, device: Device, rule: Rule) -> bool:
        """Returns whether an `unless` point, or the controller's own alarm for the same matter, hides a warning."""
        if device.clock() < self._muted_until.get((device, rule.key), -math.inf):
            return True
        return bool(rule.alarm and self._problems.find(device.slug, rule.alarm))

    def _activate(
        self, device: Device, condition: Condition, *, is_muted: bool = False, limit: RaisingLimit | None = None
    ) -> None:
        """Activates a condition that holds, unless the device's config ignores it."""
        if self._is_ignored(device, condition):
            self._problems.drop(device.slug, condition.name, "ignored")
        else:
            self._problems.activate(device.slug, condition, is_muted=is_muted, limit=limit)

    def _is_ignored(self, device: Device, condition: Condition) -> bool:
        ignored = self._ignored.get(device, frozenset())
        if device.profile and device.config.ignore and not device.complete:
            ignored = _ignored_keys(device)  # The model may have become known since the keys were worked out.
        if not device.profile and str(condition.code).lower() in ignored:
            return True
        return condition.key in ignored or condition.name in ignored


def _ignored_keys(device: Device) -> frozenset[str]:
    """Returns a device's `ignore` list, with its display codes as keys once the model is known."""
    return device.profile.keys_named(device.config.ignore) if device.profile else device.config.ignored


def _warning(device: Device, profile: Profile, rule: Rule) -> Condition:
    measurement = profile.measurement_for(rule.point)
    return Condition(
        rule.key,
        title_text(profile, device.config.names, rule.key),
        "warning",
        measurement=measurement.key if measurement else None,
        matter=_matter(rule),
        send_after=rule.delay,
    )


def _matter(rule: Rule) -> str | None:
    """Returns the matter that a warning shares with the alarms about the same thing."""
    side = _side(rule)
    return temperature_matter(rule.point, side) if side else rule.alarm


def _side(rule: Rule) -> Side | None:
    """Returns the side of a rule that has exactly one limit."""
    if bool(rule.above) == bool(rule.below):
        return None
    return "above" if rule.above else "below"


def _raising_limit(rule: Rule | None, readings: Readings) -> RaisingLimit | None:
    """Returns the present limit of a rule that has one, or None while a setting behind it is not read."""
    if not (rule and (side := _side(rule))):
        return None
    thermostat = readings.profile.header.thermostat
    if thermostat and thermostat.calibration and not _are_read([thermostat.calibration], readings):
        return None
    limit = rule.above or rule.below
    if not limit or not limit.key or (value := limit.value(readings.values)) is None:
        return None  # A limit that is a plain number cannot be moved.
    return RaisingLimit(side, value - readings.profile.calibration(rule.point, readings.values))


def _uncalibrated(rule: Rule | None, readings: Readings) -> float | None:
    """Returns what the probe behind a rule's point measures."""
    value = readings.values.get(rule.point) if rule else None
    if not rule or not isinstance(value, int | float):
        return None
    return value - readings.profile.calibration(rule.point, readings.last_known)


def _are_read(keys: Iterable[str], readings: Readings) -> bool:
    """Returns whether each of these points has been read, apart from those that the firmware lacks."""
    return all(key in readings.values or not readings.has(readings.profile.points[key]) for key in keys)


def _may_door_be_open(alarm: Point, readings: Readings) -> bool:
    """Returns whether this is the door's alarm, and its switch has not been seen closed."""
    thermostat = readings.profile.header.thermostat
    if not (thermostat and thermostat.door and alarm.key == thermostat.door_alarm):
        return False
    return readings.has(readings.profile.points[thermostat.door]) and readings.values.get(thermostat.door) is not False


def _has_inputs(rule: Rule, readings: Readings) -> bool:
    """Returns whether the firmware has every point that the rule looks at."""
    return all(readings.has(readings.profile.points[key]) for key in rule.inputs)


def _applies(rule: Rule, readings: Readings) -> bool:
    """Returns False once the installer has switched off what the rule is about, like a logger's channel."""
    if any(readings.values.get(key) is False for key in rule.needs):
        return False
    return rule.point not in readings.profile.excluded(readings.values)


def _can_have(readings: Readings, condition: Condition) -> bool:
    """Returns whether the controller's model and firmware can have this condition."""
    profile = readings.profile
    if condition.register is not None:
        bits = profile.bits_of_alarm_word(condition.register)
        unnamed = {bit for bit, key in bits.items() if key is None}
        return (condition.bit or 0) in unnamed
    if condition.part is None and (rule := profile.warnings.get(condition.key)):
        return readings.has(profile.points[rule.point])
    return condition.key in profile.alarms or condition.key in (*GATEWAY_ALARMS, *GUARD_KEYS, TIMER_FAILED)

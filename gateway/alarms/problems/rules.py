"""What a controller's readings say about its conditions: its own alarms, its profile's warnings, and being offline."""

import math
from collections.abc import Iterable, Iterator

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import ALARMS_UNREAD, OFFLINE, UNKNOWN_ALARM, Condition, temperature_matter
from gateway.config.limits import ALARM_KEYS
from gateway.device.device import Device, Observer
from gateway.device.readings import Changes, Readings
from gateway.profiles.loading import GATEWAY_ALARMS
from gateway.profiles.naming import title_text
from gateway.profiles.point import Point
from gateway.profiles.profile import Profile, parse_bit
from gateway.profiles.rules import Rule
from gateway.translation.phrases import problems as phrases


class ControllerRules(Observer):
    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._devices: dict[Device, frozenset[str]] = {}  # each with the keys that its config ignores
        # By device and rule: until when a warning stays muted, after a defrost or another of its `unless` points.
        self._muted_until: dict[tuple[Device, str], float] = {}

    def follow(self, devices: Iterable[Device]) -> None:
        self._devices = {device: _ignored(device) for device in devices}
        self._muted_until = {key: until for key, until in self._muted_until.items() if key[0] in self._devices}
        by_slug = {device.slug: device for device in self._devices}
        for problem in self._problems:
            if problem.is_active and (device := by_slug.get(problem.device or "")):
                device.had_alarms |= problem.is_alarm
                if self._is_ignored(device, problem.condition):
                    self._problems.drop(device.slug, problem.condition.name, "ignored")
        for device in self._devices:
            self.availability(device)
            self._evaluate(device)

    def tick(self) -> None:
        for device, key in [key for key, until in self._muted_until.items() if key[0].clock() >= until]:
            del self._muted_until[device, key]
            self._evaluate(device)
        for device in self._devices:
            if device.problem:  # the cause can change while it is offline
                self.availability(device)

    def changed(self, device: Device, changes: Changes) -> None:
        self._evaluate(device)

    def alarms_changed(self, device: Device) -> None:
        self._evaluate(device)

    def points_changed(self, device: Device) -> None:
        """An alarm that this controller's model or firmware does not have would stand for ever."""
        assert device.readings
        readings = device.readings
        profile = device.readings.profile
        self._devices[device] = _ignored(device)
        for problem in self._problems:
            if (
                problem.device == device.slug
                and problem.is_active
                and _is_foreign(problem.condition, profile, readings)
            ):
                self._problems.drop(device.slug, problem.condition.name, "removed")
        self._evaluate(device)

    def availability(self, device: Device) -> None:
        if device.online:
            self._problems.clear(device.slug, OFFLINE)
        elif device.problem:
            self._holds(device, Condition(OFFLINE, phrases.OFFLINE(), cause=device.problem))

    def _evaluate(self, device: Device) -> None:
        if not (readings := device.readings):
            return
        for name, is_on in device.alarm_states.items():
            if not is_on:
                self._problems.clear(device.slug, name)
            elif name == ALARMS_UNREAD:
                self._holds(device, Condition(name, phrases.ALARMS_UNREAD()))
            else:
                register, bit = parse_bit(name)
                text = phrases.UNKNOWN_ALARM(register=register, bit=bit)
                self._holds(device, Condition(UNKNOWN_ALARM, text, register=register, bit=bit))
        for key, point in readings.profile.alarms.items():
            if readings.values.get(key) or self._problems.find(device.slug, key):
                self._evaluate_alarm(device, readings, point)
        for rule in readings.profile.warnings.values():
            self._evaluate_warning(device, readings, rule)

    def _evaluate_alarm(self, device: Device, readings: Readings, point: Point) -> None:
        profile = readings.profile
        is_on = readings.values.get(point.key)
        rules = [rule for rule in profile.warnings.values() if rule.alarm == point.key]
        measurement = profile.measurement_for(rules[0].point if rules else point.key)
        condition = Condition(
            point.key,
            title_text(profile, device.config.names, point.key),
            code=point.code,
            measurement=measurement.key if measurement else None,
            matter=_matter(rules[0]) if rules else None,
            is_emergency=point.emergency,
        )
        if is_on:
            self._holds(device, condition)
            return
        self._problems.reword(device.slug, condition)
        # A controller forgets its alarm when it restarts. So what the alarm is about must be seen to be over too.
        watched = [rule for rule in rules if _applies(rule, readings) and _has_inputs(rule, readings)]
        if is_on is not None and all(rule.test(readings.values) is False for rule in watched):
            self._problems.clear(device.slug, point.key)

    def _evaluate_warning(self, device: Device, readings: Readings, rule: Rule) -> None:
        values = readings.values
        problems = self._problems
        if any(map(values.get, rule.unless)):
            self._muted_until[device, rule.key] = math.inf
        elif self._muted_until.get((device, rule.key)) == math.inf and all(_known(rule.unless, readings)):
            self._muted_until[device, rule.key] = device.clock() + rule.delay
        holds = rule.test(values)
        if not (holds or problems.find(device.slug, rule.key)):
            return
        is_muted = self._muted_until.get((device, rule.key), 0) > device.clock()
        is_muted |= bool(rule.alarm and problems.find(device.slug, rule.alarm))
        if not _applies(rule, readings):
            problems.drop(device.slug, rule.key, "ignored")
        elif holds is False:
            problems.clear(device.slug, rule.key)
        elif holds and all(_known(rule.inputs, readings)) and all(map(values.get, rule.needs)):
            profile = readings.profile
            measurement = profile.measurement_for(rule.point)
            condition = Condition(
                rule.key,
                title_text(profile, device.config.names, rule.key),
                "warning",
                measurement=measurement.key if measurement else None,
                matter=_matter(rule),
                quiet_for=rule.delay,
            )
            self._holds(device, condition, is_muted=is_muted)
        elif is_muted:
            problems.mute(device.slug, rule.key)

    def _holds(self, device: Device, condition: Condition, *, is_muted: bool = False) -> None:
        if self._is_ignored(device, condition):
            self._problems.drop(device.slug, condition.name, "ignored")
        else:
            self._problems.activate(device.slug, condition, is_muted=is_muted)

    def _is_ignored(self, device: Device, condition: Condition) -> bool:
        ignored = self._devices.get(device, frozenset())
        if device.profile and device.config.ignore and not device.complete:  # its model may just have become known
            ignored = _ignored(device)
        by_code = not device.profile and str(condition.code).lower() in ignored
        return by_code or condition.key in ignored or condition.name in ignored


def _ignored(device: Device) -> frozenset[str]:
    written = device.config.ignore
    return device.profile.ignored(written) if device.profile else frozenset(map(str.lower, written))


def _matter(rule: Rule) -> str | None:
    if bool(rule.above) != bool(rule.below):
        return temperature_matter(rule.point, "above" if rule.above else "below")
    return rule.alarm


def _known(keys: Iterable[str], readings: Readings) -> Iterator[bool]:
    return (key in readings.values or not readings.has(readings.profile.points[key]) for key in keys)


def _has_inputs(rule: Rule, readings: Readings) -> bool:
    return all(readings.has(readings.profile.points[key]) for key in rule.inputs)


def _applies(rule: Rule, readings: Readings) -> bool:
    """False once the installer has switched off what the rule is about, like a logger's channel."""
    values = readings.values
    return not any(values.get(key) is False for key in rule.needs) and rule.point not in readings.profile.excluded(
        values
    )


def _is_foreign(condition: Condition, profile: Profile, readings: Readings) -> bool:
    if condition.register is not None:
        return profile.bits_of_alarm_word(condition.register).get(condition.bit or 0, "") is not None
    if rule := profile.warnings.get(condition.key):
        return not readings.has(profile.points[rule.point])
    return condition.key not in profile.alarms and condition.key not in (*GATEWAY_ALARMS, *ALARM_KEYS)

"""A model: its identity, its points, and the look-ups that follow from them."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

from pydantic import AfterValidator, Field, PlainValidator

from gateway.modbus_tables import locate
from gateway.notation import slug
from gateway.profiles.numbers import Limit, Number
from gateway.profiles.point import RATES, SETTING_GROUPS, Keys, Point, Rate, Word
from gateway.profiles.roles import Simulation, Thermostat
from gateway.profiles.rules import Rule
from gateway.profiles.states import Action, Bit, Summary
from gateway.profiles.times import ClockPoint
from gateway.profiles.values import Value
from gateway.yamlfile.schema import AnyCase, Duration, OneLine, YamlSection, lasting, within

FORMAT = 1


def _model_name(name: str) -> str:
    if slug(name) != name.replace("-", "_"):
        raise ValueError("must be letters, digits and dashes, like 'pev-pulse'")
    return name


def _letters_and_digits(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))


def parse_bit(written: object) -> tuple[int, int]:
    """Returns the register and the bit: `1282.3` is bit 3 of register 1282."""
    match = re.fullmatch(r"([0-9]{1,5})\.(1[0-5]|[0-9])", str(written).strip())
    if not match:
        raise ValueError("must be a register, a dot and a bit from 0 to 15, like 1282.3")
    return int(match[1]), int(match[2])


class Header(YamlSection):
    """A profile's file. The points are checked one by one afterwards, each by its kind."""

    format: Annotated[int, within(1, FORMAT)] = 1
    model: Annotated[OneLine, AnyCase, AfterValidator(_model_name)]
    name: OneLine
    description: OneLine = ""
    vendor: OneLine = "PEGO"
    products: tuple[OneLine, ...] = ()
    block_limit: Annotated[int, within(1, 125)] = 10
    pause: Annotated[Duration, lasting(0, 1)] = 0  # The controller needs this much silence before a request.
    write_multiple: bool = False
    spare_registers: tuple[Word, ...] = ()
    spare_input_registers: tuple[Word, ...] = ()
    not_alarms: tuple[Annotated[tuple[int, int], PlainValidator(parse_bit)], ...] = ()
    defrost: Keys = ()
    headline: tuple[str, ...] = ()
    notes: tuple[OneLine, ...] = ()
    thermostat: Thermostat | None = None
    simulation: Simulation = Simulation()
    measurements: dict[str, object] = Field(default_factory=dict)
    setpoints: dict[str, object] = Field(default_factory=dict)
    switches: dict[str, object] = Field(default_factory=dict)
    status: dict[str, object] = Field(default_factory=dict)
    alarms: dict[str, object] = Field(default_factory=dict)
    parameters: dict[str, object] = Field(default_factory=dict)
    warnings: dict[str, object] = Field(default_factory=dict)
    checks: dict[str, object] = Field(default_factory=dict)
    # The translations are keyed by language, and then by their English.
    translations: dict[str, dict[str, OneLine]] = Field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Profile:
    """A checked model. `header` has all of its file but the points and the rules."""

    header: Header
    points: Mapping[str, Point]
    warnings: Mapping[str, Rule]
    checks: Mapping[str, Rule]
    source: str  # This digest of the file's content tells a reload whether the file has changed.

    @property
    def model(self) -> str:
        return self.header.model

    @cached_property
    def rates(self) -> dict[int, frozenset[Rate]]:
        """Returns every register that the controller has, with the rates at which its points want it read."""
        spare = [*self.header.spare_registers, *(locate("input", n) for n in self.header.spare_input_registers)]
        rates: dict[int, frozenset[Rate]] = dict.fromkeys(spare, frozenset())
        for point in self.points.values():
            for register in point.registers:
                rates[register] = rates.get(register, frozenset()) | {point.rate}
        return rates

    @cached_property
    def dependent_points(self) -> dict[int, list[Point]]:
        """Returns for each register the points to decode again when it changes."""
        dependents: dict[int, list[Point]] = {register: [] for register in self.rates}
        for point in self.points.values():
            for register in self.sources(point):
                dependents[register].append(point)
        return dependents

    @cached_property
    def fast_bit_words(self) -> frozenset[int]:
        """Returns the registers that are polled as alarms, and hold nothing but bits."""
        others = (p for p in self.points.values() if p.kind not in ("bit", "flag") or p.rate != "alarms")
        return frozenset(self.rates.keys() - {register for point in others for register in point.registers})

    @cached_property
    def needed(self) -> frozenset[int]:
        """Returns the registers that hold a point, which leaves out the spare ones."""
        return frozenset(register for register, rates in self.rates.items() if rates)

    @cached_property
    def vital(self) -> frozenset[int]:
        """Returns the registers behind alarms and measurements. A controller is not online before they are read."""
        urgent = (point for point in self.points.values() if point.rate != RATES[-1])
        return frozenset(register for point in urgent for register in self.sources(point))

    @cached_property
    def spans(self) -> dict[int, range]:
        """Returns for each register those that must come in the same read, because they hold one value."""
        spans = {register: range(register, register + 1) for register in self.rates}
        for point in self.points.values():
            if len(point.registers) > 1:
                whole = range(min(point.registers), max(point.registers) + 1)
                has_no_hole = spans.keys() >= set(whole)
                for register in point.registers:
                    spans[register] = whole if has_no_hole else range(register, register + 1)
        return spans

    @cached_property
    def summaries(self) -> list[Summary]:
        return [point for point in self.points.values() if isinstance(point, Summary)]

    @cached_property
    def alarm_words(self) -> dict[int, int]:
        """Returns the registers that hold alarms, each with the mask of the bits that the profile does not name."""
        words = {point.registers[0]: 0xFFFF if isinstance(point, Bit) else 0 for point in self.alarms.values()}
        for point in self.points.values():
            for register in words.keys() & point.registers:
                words[register] &= ~point.mask if isinstance(point, Bit) else 0
        for number, bit in self.header.not_alarms:
            for register in words.keys() & {number, locate("input", number)}:
                words[register] &= ~(1 << bit)
        return words

    @cached_property
    def settings(self) -> list[Point]:
        """Returns the points that change only when somebody sets them."""
        points = (point for point in self.points.values() if point.group in SETTING_GROUPS)
        return [p for p in points if p.registers and not (isinstance(p, ClockPoint | Action) or p.always_write)]

    @cached_property
    def headline(self) -> tuple[str, ...]:
        """Returns the keys that sum a controller up. By default these are all its measurements."""
        return self.header.headline or tuple(key for key, p in self.points.items() if p.group == "measurements")

    @cached_property
    def alarms(self) -> dict[str, Point]:
        return {key: point for key, point in self.points.items() if point.group == "alarms"}

    @cached_property
    def numbers(self) -> dict[str, Number]:
        return {key: point for key, point in self.points.items() if isinstance(point, Number)}

    @cached_property
    def guarded(self) -> list[Number]:
        """Returns the measurements that have alarm limits."""
        return [point for point in self.numbers.values() if point.alarm_limits]

    @cached_property
    def excluding_keys(self) -> frozenset[str]:
        """Returns the keys of the parameters that can switch a point off."""
        conditions = (key for point in self.points.values() for key in point.conditions)
        return frozenset(key for key in conditions if self.points[key].group == "parameters")

    @cached_property
    def standby(self) -> tuple[str, ...]:
        """Returns the keys that are on in stand-by: the switch, and those that the activity shows as stand-by."""
        roles = self.header.thermostat
        if not roles:
            return ()
        activity = self.points.get(roles.activity or "")
        labels = activity.first_of if isinstance(activity, Summary) else {}
        return roles.standby, *(key for key, label in labels.items() if label == "standby")

    @cached_property
    def activities(self) -> dict[str, tuple[str, ...]]:
        """Returns those of compressor, defrost, door and standby that the model shows, each with its keys."""
        roles = self.header.thermostat
        single = {"compressor": roles.compressor, "door": roles.door} if roles else {}
        found: dict[str, tuple[str, ...]] = {name: (key,) for name, key in single.items() if key}
        found |= {"defrost": self.header.defrost, "standby": self.standby}
        return {name: keys for name, keys in found.items() if keys}

    def alarm_range(self, point: Number, values: Mapping[str, Value]) -> tuple[float | None, float | None]:
        """Returns the low and the high alarm limit. A single limit is the high one, unless its key says "low"."""
        held = [values.get(key) for key in point.alarm_limits]
        limits = [value if isinstance(value, int | float) else None for value in held]
        if len(limits) == 1:
            return (limits[0], None) if "low" in point.alarm_limits[0].split("_") else (None, limits[0])
        known = [limit for limit in limits if limit is not None]
        return (min(known), max(known)) if len(known) > 1 else (None, None)

    def is_called(self, written: str) -> bool:
        """Returns whether a person means this model, by its id or its name: `PEGO ECP 202 Expert` is the ecp202."""
        typed = _letters_and_digits(written)
        vendor = _letters_and_digits(self.header.vendor)
        names = _letters_and_digits(self.model), _letters_and_digits(self.header.name)
        return typed in names or typed.removeprefix(vendor) in names

    def bits_of_alarm_word(self, number: int) -> dict[int, str | None]:
        """Returns each bit that counts as an alarm, with its key if it has one."""
        bits: dict[int, str | None] = {}
        for location in self.alarm_words.keys() & {number, locate("input", number)}:
            bits |= {bit: None for bit in range(16) if self.alarm_words[location] >> bit & 1}
            named = (p for p in self.alarms.values() if isinstance(p, Bit) and p.address == location)
            bits |= {bit: point.key for point in named for bit in point.bit}
        return bits

    def keys_named(self, written: Iterable[str]) -> frozenset[str]:
        """Returns a device's `ignore` or `quiet` list as keys. An unnamed bit stays like "1282.3"."""
        keys = set()
        for name in written:
            keys |= {name.lower(), *(point.key for point in self.find(name))}
            with contextlib.suppress(ValueError):
                number, bit = parse_bit(name)
                keys.add(self.bits_of_alarm_word(number).get(bit) or name)
        return frozenset(keys)

    def with_names(self, names: Mapping[str, str]) -> "Profile":
        """Returns a copy with one device's names. A part of a renamed point, like a channel's alarm, follows it."""

        def name_of(key: str, usual: str) -> str:
            whole = key if key in names else self.points[key].part_of
            return f"{usual} ({names[whole]})" if whole and whole in names else usual

        def renamed(point: Point) -> Point:
            if point.key in names:
                return point.model_copy(update={"name": names[point.key], "shown_as": None})
            name = name_of(point.key, point.name)
            title = name_of(point.key, point.title)
            return point.model_copy(update={"name": name, "shown_as": title})

        def rules(found: Mapping[str, Rule]) -> dict[str, Rule]:
            return {
                key: rule.model_copy(update={"name": name_of(rule.point, rule.name)}) for key, rule in found.items()
            }

        if not names:
            return self
        points = {key: renamed(point) for key, point in self.points.items()}
        return replace(self, points=points, warnings=rules(self.warnings), checks=rules(self.checks))

    def measurement_for(self, key: str | None) -> Number | None:
        """Returns the measurement to show beside a message about a point, or about the whole device."""
        point = self.points.get(key or "")
        candidates: tuple[str | None, ...] = (key, point.part_of) if point else ()
        if not any(other.part_of for other in self.points.values()):  # A logger has no temperature of its own.
            candidates += self.headline[:1]
        numbers = (self.numbers.get(candidate or "") for candidate in candidates)
        return next((number for number in numbers if number and number.group == "measurements"), None)

    def sources(self, point: Point) -> set[int]:
        """Returns the registers that a point's value depends on: its own, and those of its conditions."""
        return set(point.registers).union(*(self.points[key].registers for key in point.conditions))

    def find(self, name: str) -> list[Point]:
        """Returns the points with this key, or with this code on the display. Some codes mean two points."""
        wanted = name.strip().lower()
        if wanted in self.points:
            return [self.points[wanted]]
        coded = [point for point in self.points.values() if point.code and point.code.lower() == wanted]
        return [point for point in coded if point.code == name.strip()] or coded

    def find_writable(self, name: str) -> list[Point]:
        """Does as `find`, but where a code stands for a parameter and for its alarm, returns the parameter."""
        points = self.find(name)
        return [point for point in points if point.access != "read_only"] or points[:1]

    def excluded(self, values: Mapping[str, Value]) -> set[str]:
        """Returns the keys of the points that a parameter has switched off, like a logger's unused channels."""

        def is_switched_off_by(point: Point, key: str) -> bool:
            excluding_value = key in point.unless  # `unless` excludes a point while on, and `needs` while off.
            return key in self.excluding_keys and values.get(key) is excluding_value

        gone = {p.key for p in self.points.values() if any(is_switched_off_by(p, key) for key in p.conditions)}
        return gone | {p.key for p in self.points.values() if p.part_of in gone}

    def measurement_of(self, setpoint: Number) -> str:
        """Returns the key of the first measurement of the setpoint's kind, or "" if there is none."""
        measurements = (point for point in self.numbers.values() if point.group == "measurements")
        kind = setpoint.unit, setpoint.difference, setpoint.humidity
        return next((p.key for p in measurements if (p.unit, p.difference, p.humidity) == kind), "")

    def heats(self, values: Mapping[str, Value]) -> bool:
        thermostat = self.header.thermostat
        return thermostat is not None and (
            thermostat.heats or any(values.get(key) == label for key, label in thermostat.heats_while.items())
        )

    def calibration(self, measurement: str, values: Mapping[str, Value]) -> float:
        """Returns what the controller adds to a measurement's probe."""
        thermostat = self.header.thermostat
        if not (thermostat and thermostat.calibration and measurement == thermostat.temperature):
            return 0
        value = values.get(thermostat.calibration)
        return value if isinstance(value, int | float) else 0

    def spell_limit(self, limit: Limit) -> str:
        """Returns a limit as the manuals write it, like `HSE-1`."""
        if limit.key is None:
            return f"{limit.offset:g}"
        name = self.points[limit.key].code or limit.key
        return f"{name}{limit.offset:+g}" if limit.offset else name

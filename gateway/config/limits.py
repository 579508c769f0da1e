"""A device's `limits`: the gateway's own alarm limits for a room or a measurement.

`resolve_limits` is the one place that says what the entries mean. The guard, the form and the check-up all ask it.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, PlainValidator, model_validator

from gateway.config.fields import switchable
from gateway.notation import DAY, quote, suggest
from gateway.profiles.numbers import Number
from gateway.profiles.profile import Profile
from gateway.profiles.values import BadValue, as_number
from gateway.yamlfile.document import Where
from gateway.yamlfile.schema import AnyCase, Duration, OneLine, SchemaError, YamlSection, lasting

DEFAULT_PLANT_DELAY = 25 * 60.0
DEFAULT_DELAY = 45 * 60  # MQTT publishes this as a whole number.
_OFF = ("false", "no", "off")
_ON = ("true", "yes", "on")


def parse_limit(written: object) -> float | Literal[False]:
    """Returns a number, written as people write a temperature, or False for a side that is not guarded."""
    text = str(written).strip().lower()
    if text in _OFF:
        return False
    with contextlib.suppress(BadValue):
        without_unit = re.sub(r"\s*([°º]?\s*c|°)$", "", text)
        if (number := as_number(without_unit)) is not None:
            return number
    raise ValueError(f"{quote(written)} is not a limit; write a number like -15 or 7.5, or false for none")


LimitOrOff = Annotated[float | Literal[False], PlainValidator(parse_limit)]
Delay = Annotated[Duration, lasting(0, DAY)]
PlantDelay = Annotated[Duration, lasting(1, DAY)]  # A room cannot be seen to rise in no time.
NoneIfOff = BeforeValidator(lambda written: None if str(written).lower() in _OFF else written)


def _plant_delay(written: object) -> object:
    """Lets `true` stand for the default, since `false` turns the alarm off."""
    switches = dict.fromkeys(_OFF) | dict.fromkeys(_ON, DEFAULT_PLANT_DELAY)
    return switches.get(str(written).lower(), written)


class ConfiguredLimits(NamedTuple):
    """The limits that the config gives one measurement. None takes the default, and False switches a side off."""

    above: float | Literal[False] | None = None
    below: float | Literal[False] | None = None
    delay: float = DEFAULT_DELAY

    @property
    def names_a_limit(self) -> bool:
        return isinstance(self.above, float) or isinstance(self.below, float)

    @property
    def takes_a_default(self) -> bool:
        return self.above is None or self.below is None

    def __eq__(self, other: object) -> bool:
        """Tells a limit of 0 from a side that is switched off, though 0 equals False in Python."""
        if not isinstance(other, ConfiguredLimits):
            return NotImplemented
        return [(each, each is False) for each in self] == [(each, each is False) for each in other]

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(self))


class LimitsConfig(YamlSection):
    """One entry of a device's `limits`."""

    point: Annotated[OneLine, AnyCase] | None = None  # None is the room's own temperature.
    above: LimitOrOff | None = None
    below: LimitOrOff | None = None
    delay: Delay = DEFAULT_DELAY
    door: Annotated[Delay | None, NoneIfOff] = None
    # None turns `not_cooling` off.
    plant: Annotated[PlantDelay | None, BeforeValidator(_plant_delay)] = DEFAULT_PLANT_DELAY

    @model_validator(mode="after")
    def _leaves_room_between(self) -> Self:
        if isinstance(self.above, float) and isinstance(self.below, float) and self.above <= self.below:
            fix = "'above' is the warmest that is allowed and 'below' the coldest, so swap them"
            raise SchemaError(("above",), f"{self.above:g} is not higher than below ({self.below:g}); {fix}")
        return self

    def __eq__(self, other: object) -> bool:
        """Compares `sides` too, so that a reload notices a change between a limit of 0 and `false`."""
        if not isinstance(other, LimitsConfig):
            return NotImplemented
        return super().__eq__(other) and self.sides == other.sides

    def __hash__(self) -> int:
        return hash((self.point, self.door, self.plant, self.sides))

    @property
    def sets_plant(self) -> bool:
        return self.plant != DEFAULT_PLANT_DELAY

    @property
    def sides(self) -> ConfiguredLimits:
        return ConfiguredLimits(self.above, self.below, self.delay)

    def measurement(self, profile: Profile) -> Number | None:
        """Returns the measurement that this entry guards, which it names by its key or its code."""
        thermostat = profile.header.thermostat
        points = profile.find(self.point or (thermostat.temperature if thermostat else ""))
        return next((point for point in points if isinstance(point, Number) and point.group == "measurements"), None)


def _as_list(written: object) -> object:
    if isinstance(written, list | tuple):
        return written
    section = switchable(written)
    return [] if section is None else [section]


def _one_door_and_plant(entries: tuple[LimitsConfig, ...]) -> tuple[LimitsConfig, ...]:
    doors = [number for number, entry in enumerate(entries) if entry.door is not None]
    plants = [number for number, entry in enumerate(entries) if entry.sets_plant]
    for key, numbers in (("door", doors), ("plant", plants)):
        if len(numbers) > 1:
            raise SchemaError((numbers[1], key), "is set in an earlier entry too; keep one")
    return entries


LimitEntries = Annotated[tuple[LimitsConfig, ...], BeforeValidator(_as_list), AfterValidator(_one_door_and_plant)]


class ResolvedLimits(NamedTuple):
    """The meaning of a device's `limits` for one model."""

    measurements: dict[str, ConfiguredLimits]  # These are named by the measurements' keys.
    named: frozenset[str]  # An entry names each of these measurements with `point`.
    door_delay: float | None  # The door may stay open so long; None leaves it unguarded.
    plant_delay: float | None  # The plant may fail to cool for so long; None leaves it unguarded.


def shows_its_plant(profile: Profile) -> bool:
    """Returns whether a model shows enough to tell that its plant does not cool."""
    thermostat = profile.header.thermostat
    return bool(thermostat and thermostat.compressor and thermostat.evaporator and not thermostat.heats)


def default_measurement(profile: Profile) -> str | None:
    """Returns the key of the measurement that is guarded with nothing configured: a cold room's temperature."""
    thermostat = profile.header.thermostat
    return thermostat.temperature if thermostat and not thermostat.heats else None


def resolve_limits(entries: Sequence[LimitsConfig], profile: Profile) -> ResolvedLimits:
    """Applies the entries to a model. A list that names only other measurements leaves the room its defaults."""
    thermostat = profile.header.thermostat
    measurements = {thermostat.temperature: ConfiguredLimits()} if thermostat and entries else {}
    named = set()
    door_delay = None
    plant_delay = DEFAULT_PLANT_DELAY if entries else None
    for entry in entries:
        if entry.sets_plant:
            plant_delay = entry.plant
        if entry.door is not None and thermostat and thermostat.door:
            door_delay = entry.door
        if point := entry.measurement(profile):
            measurements[point.key] = entry.sides
            if entry.point:
                named.add(point.key)
    return ResolvedLimits(measurements, frozenset(named), door_delay, plant_delay if shows_its_plant(profile) else None)


def limit_mistakes(entries: Sequence[LimitsConfig], profiles: Sequence[Profile]) -> Iterator[tuple[Where, str]]:
    """Yields what would guard nothing, with its place below `limits`. It is enough that one profile fits."""

    def misfit(profile: Profile) -> tuple[bool, int]:
        has_mistakes = any(_mistakes(entries, profile))
        unknown_points = sum(not entry.measurement(profile) for entry in entries)
        return has_mistakes, unknown_points

    # Of the models that the device may be, the one that has the named points gives the most helpful complaint.
    yield from _mistakes(entries, min(profiles, key=misfit))


def _mistakes(entries: Sequence[LimitsConfig], profile: Profile) -> Iterator[tuple[Where, str]]:
    if tuple(entries) == (LimitsConfig(),):
        return
    thermostat = profile.header.thermostat
    guarded = set()
    measurements = [key for key, point in profile.numbers.items() if point.group == "measurements"]
    for number, entry in enumerate(entries):
        if entry.door is not None and not (thermostat and thermostat.door):
            yield (number, "door"), f"the {profile.model} has no door switch; remove door"
        if entry.sets_plant and entry.plant is not None and not shows_its_plant(profile):
            yield (number, "plant"), f"the {profile.model} shows no compressor and evaporator; remove plant"
        if not (point := entry.measurement(profile)):
            if entry.point:
                yield (number, "point"), f"{quote(entry.point)} is no measurement; {suggest(entry.point, measurements)}"
            else:
                yield (number,), f"the {profile.model} is not one room; add point, and {suggest('', measurements)}"
            continue
        if point.key in guarded:
            yield (number,), f"an earlier entry also guards {point.key}; make them one"
        guarded.add(point.key)
        has_defaults = point.key == default_measurement(profile)
        if not (entry.sides.names_a_limit or has_defaults or entry.door is not None):
            yield (number,), f"{point.key} has no default limits; add above, below or both"

"""The roles of a model's points: in its thermostat, and in the simulator."""

from collections.abc import Iterator, Mapping
from types import UnionType

from pydantic import Field

from gateway.profiles.numbers import Number
from gateway.profiles.point import Point
from gateway.profiles.states import Bit, Choice, Flag, Summary
from gateway.profiles.values import Value
from gateway.yamlfile.document import Where
from gateway.yamlfile.schema import OneLine, YamlSection

ON_OR_OFF = Bit | Flag
# A reference has the place in a profile that names a point, the key that it names, and the kinds that fit there.
Reference = tuple[Where, str | None, type[Point] | UnionType]


def is_wired(wired_while: Mapping[str, tuple[int, ...]], values: Mapping[str, Value]) -> bool | None:
    """Returns whether the parameters put an input to use, or None if the profile or the values do not tell."""
    if any(values.get(key) in functions for key, functions in wired_while.items()):
        return True
    return False if wired_while and all(values.get(key) is not None for key in wired_while) else None


class Thermostat(YamlSection):
    """The keys that make a model a `climate` entity, and a room that can be guarded."""

    temperature: str
    setpoint: str
    standby: str
    activity: str | None = None
    heats: bool = False
    heats_while: dict[str, str] = Field(default_factory=dict)
    differential: str | None = None
    night_offset: str | None = None
    night: str | None = None  # The night offset applies while this input is on.
    calibration: str | None = None  # The controller adds this to what the room's probe measures.
    evaporator: str | None = None
    compressor: str | None = None
    longest_defrost: str | None = None
    door: str | None = None
    door_alarm: str | None = None  # This is the controller's own alarm for a door that stays open.
    # An input is in use while one of these parameters has one of its values.
    door_wired_while: dict[str, tuple[int, ...]] = Field(default_factory=dict)
    night_wired_while: dict[str, tuple[int, ...]] = Field(default_factory=dict)

    def references(self) -> Iterator[Reference]:
        settings = ("setpoint", "differential", "night_offset", "calibration", "longest_defrost")
        for role in ("temperature", "evaporator", *settings):
            yield ("thermostat", role), getattr(self, role), Number
        for role in ("standby", "night", "compressor", "door", "door_alarm"):
            yield ("thermostat", role), getattr(self, role), ON_OR_OFF
        yield ("thermostat", "activity"), self.activity, Summary | Choice
        yield from ((("thermostat", "heats_while"), key, Choice) for key in self.heats_while)
        for role in ("door_wired_while", "night_wired_while"):
            yield from ((("thermostat", role), key, Number) for key in getattr(self, role))

    @property
    def regulation_keys(self) -> tuple[str, ...]:
        """Returns the keys of the settings that decide at which temperature the room is kept."""
        single = (self.setpoint, self.differential, self.night_offset, self.calibration)
        return (*filter(None, single), *self.heats_while, *self.night_wired_while)


class Simulation(YamlSection):
    """The keys that the simulator drives, so that a model behaves like a plant."""

    revision: OneLine = "000"
    follows: dict[str, str] = Field(default_factory=dict)
    output: str | None = None
    differential: str | None = None
    defrost: str | None = None
    evaporator: str | None = None
    alarm: str | None = None  # A lively simulator raises this alarm at random, for no cause.
    alarm_delay: str | None = None
    defrost_interval: str | None = None
    defrost_end: str | None = None
    longest_defrost: str | None = None
    dripping: str | None = None
    dripping_time: str | None = None
    door_delay: str | None = None

    def references(self) -> Iterator[Reference]:
        for role in ("output", "defrost", "alarm", "dripping"):
            yield ("simulation", role), getattr(self, role), ON_OR_OFF
        times = ("alarm_delay", "defrost_interval", "longest_defrost", "dripping_time", "door_delay")
        for role in ("differential", "evaporator", "defrost_end", *times):
            yield ("simulation", role), getattr(self, role), Number
        for pair in self.follows.items():
            yield from ((("simulation", "follows"), key, ON_OR_OFF) for key in pair)

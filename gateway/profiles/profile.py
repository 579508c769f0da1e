"""A model: its identity, its points, and the look-ups that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from gateway.profiles.numbers import Limit, Number
from gateway.profiles.point import RATES, Point, Rate, Word
from gateway.profiles.states import Derived
from gateway.profiles.values import Value
from gateway.support.schema import AnyCase, Line, Section, within
from gateway.support.text import slug

FORMAT = 1


def _model_name(name: str) -> str:
    if slug(name) != name.replace("-", "_"):
        raise ValueError("must be letters, digits and dashes, like 'pev-pulse'")
    return name


class Thermostat(Section):
    """The keys that make a model a `climate` entity."""

    temperature: str
    setpoint: str
    standby: str
    activity: str | None = None
    heats: bool = False
    heats_while: dict[str, str] = Field(default_factory=dict)


class Simulation(Section):
    """How the simulator brings a model to life."""

    revision: Line = "000"
    follows: dict[str, str] = Field(default_factory=dict)
    output: str | None = None
    differential: str | None = None
    defrost: str | None = None
    evaporator: str | None = None
    alarm: str | None = None


class Header(Section):
    """A profile's file. The points are checked one by one afterwards, each by its kind."""

    format: Annotated[int, within(1, FORMAT)] = 1
    model: Annotated[Line, AnyCase, AfterValidator(_model_name)]
    name: Line
    description: Line = ""
    vendor: Line = "PEGO"
    products: tuple[Line, ...] = ()
    block_limit: Annotated[int, within(1, 125)] = 10
    spare_registers: tuple[Word, ...] = ()
    headline: tuple[str, ...] = ()
    notes: tuple[Line, ...] = ()
    thermostat: Thermostat | None = None
    simulation: Simulation = Simulation()
    measurements: dict[str, Any] = Field(default_factory=dict)
    setpoints: dict[str, Any] = Field(default_factory=dict)
    switches: dict[str, Any] = Field(default_factory=dict)
    status: dict[str, Any] = Field(default_factory=dict)
    alarms: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Profile:
    header: Header
    points: Mapping[str, Point]
    source: str  # a digest of the file's content, to tell on a reload whether it changed

    @property
    def model(self) -> str:
        return self.header.model

    @cached_property
    def rates(self) -> dict[int, frozenset[Rate]]:
        """Every register that the controller has, with the rates at which its points want it read."""
        rates: dict[int, frozenset[Rate]] = dict.fromkeys(self.header.spare_registers, frozenset())
        for point in self.points.values():
            for register in point.registers:
                rates[register] = rates.get(register, frozenset()) | {point.rate}
        return rates

    @cached_property
    def readers(self) -> dict[int, list[Point]]:
        """The points to decode again when a register changes."""
        readers: dict[int, list[Point]] = {register: [] for register in self.rates}
        for point in self.points.values():
            for register in self.sources(point):
                readers[register].append(point)
        return readers

    @cached_property
    def needed(self) -> frozenset[int]:
        return frozenset(register for register, rates in self.rates.items() if rates)

    @cached_property
    def vital(self) -> frozenset[int]:
        """The registers behind alarms and measurements: a controller is not online before they are read."""
        urgent = (point for point in self.points.values() if point.rate != RATES[-1])
        return frozenset(register for point in urgent for register in self.sources(point))

    @cached_property
    def derived(self) -> list[Derived]:
        return [point for point in self.points.values() if isinstance(point, Derived)]

    @cached_property
    def alarms(self) -> dict[str, Point]:
        return {key: point for key, point in self.points.items() if point.group == "alarms"}

    @cached_property
    def numbers(self) -> dict[str, Number]:
        return {key: point for key, point in self.points.items() if isinstance(point, Number)}

    def sources(self, point: Point) -> set[int]:
        return set(point.registers).union(*(self.points[key].registers for key in point.conditions))

    def find(self, name: str) -> list[Point]:
        """By key, or by the code on the display. Some codes stand for two points."""
        wanted = name.strip().lower()
        if wanted in self.points:
            return [self.points[wanted]]
        coded = [point for point in self.points.values() if point.code and point.code.lower() == wanted]
        return [point for point in coded if point.code == name.strip()] or coded

    def excluded(self, values: Mapping[str, Value]) -> set[str]:
        """The points that a parameter has switched off, like a logger's unused channels."""

        def off(point: Point, key: str) -> bool:
            return self.points[key].group == "parameters" and values.get(key) is (key in point.unless)

        gone = {p.key for p in self.points.values() if any(off(p, key) for key in p.conditions)}
        return gone | {p.key for p in self.points.values() if p.part_of in gone}

    def measurement_of(self, setpoint: Number) -> str:
        """The key of what a setpoint is the target for: the first measurement of its kind, if any."""
        measurements = (point for point in self.numbers.values() if point.group == "measurements")
        kind = setpoint.unit, setpoint.difference, setpoint.humidity
        return next((p.key for p in measurements if (p.unit, p.difference, p.humidity) == kind), "")

    def heats(self, values: Mapping[str, Value]) -> bool:
        thermostat = self.header.thermostat
        return thermostat is not None and (
            thermostat.heats or any(values.get(key) == label for key, label in thermostat.heats_while.items())
        )

    def spell_limit(self, limit: Limit) -> str:
        """`HSE-1`, as the manuals name it."""
        if limit.key is None:
            return f"{limit.offset:g}"
        return (self.points[limit.key].code or limit.key) + (f"{limit.offset:+g}" if limit.offset else "")

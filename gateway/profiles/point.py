"""The base classes of all points. The kinds of point are in `numbers`, `states` and `times`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from gateway.modbus_tables import ModbusTable, locate
from gateway.profiles.values import Access, BadValue, PointDetails, Value, spell
from gateway.yamlfile.schema import AnyCase, OneLine, OneOrMore, SchemaError, YamlSection, within

Words = Mapping[int, int]  # This maps each register's location to its 16-bit content.
Rate = Literal["alarms", "measurements", "settings"]
Group = Literal["measurements", "setpoints", "switches", "status", "alarms", "parameters"]

ACCESS_LEVELS: tuple[Access, ...] = get_args(Access)
RATES: tuple[Rate, ...] = get_args(Rate)
SETTING_GROUPS: tuple[Group, ...] = ("setpoints", "parameters")
GROUP_RATES: dict[Group, Rate] = {
    "measurements": "measurements",
    "setpoints": "settings",
    "switches": "measurements",
    "status": "alarms",
    "alarms": "alarms",
    "parameters": "settings",
}


def _parse_hex(value: object) -> object:
    if isinstance(value, str) and value.lower().startswith("0x"):
        try:
            return int(value, 16)
        except ValueError:
            return value
    return value


Word = Annotated[int, BeforeValidator(_parse_hex), within(0, 65535)]
Keys = Annotated[tuple[str, ...], OneOrMore]


class Point(YamlSection):
    """One value of a controller, as its profile declares it. Each kind of point is a subclass."""

    kind: ClassVar[str]

    # The key and the group come from the point's position in its file.
    key: str = Field("", exclude=True)
    group: Group = Field("status", exclude=True)

    name: OneLine
    shown_as: OneLine | None = None
    type: str = ""
    code: OneLine | None = None
    access: Annotated[Access, AnyCase] = "read_only"
    poll: Annotated[Rate, AnyCase] | None = None
    needs: Keys = ()
    unless: Keys = ()
    part_of: str | None = None
    about: str | None = None  # Such an alarm can explain why this measurement has left its limits.
    rare: bool = False
    always_write: bool = False
    example: str | None = None
    note: OneLine | None = None
    fix: OneLine = ""  # An alarm's fix says what the owner should do.
    emergency: bool = False  # Such an alarm means that a person is in danger.
    quiet: bool = False  # Such an alarm endangers no goods, so it is sent once and with no sound.
    device_class: Annotated[OneLine, AnyCase] | None = None

    @property
    def title(self) -> str:
        """Returns the name that the owner sees."""
        return self.shown_as or self.name

    @property
    def rate(self) -> Rate:
        return self.poll or GROUP_RATES[self.group]

    @cached_property
    def registers(self) -> tuple[int, ...]:
        """Returns the locations that hold the point, in any of the four tables."""
        return ()

    @property
    def conditions(self) -> tuple[str, ...]:
        """Returns the keys that decide whether this point has a value at all."""
        return self.needs + self.unless

    @property
    def bounded_by(self) -> tuple[str, ...]:
        """Returns the keys that this point's limits name."""
        return ()

    def writable_at(self, access: Access) -> bool:
        """Returns whether a device with this level of access may write the point."""
        return 0 < ACCESS_LEVELS.index(self.access) <= ACCESS_LEVELS.index(access)

    def decode(self, words: Words) -> Value:
        """Returns the value that the words hold, or None if they hold no reading."""
        raise NotImplementedError

    def parse(self, sent: object) -> Value:
        """Returns the value that a command asks for, exactly as `decode` would give it."""
        raise BadValue("cannot be set")

    def encode(self, value: Value) -> list[tuple[int, int]]:
        """Returns the words that set a parsed value, each with its register, in order."""
        raise NotImplementedError

    def writes(self, value: Value) -> list[tuple[int, tuple[int, ...]]]:
        """Returns the words of `encode` grouped into requests: each has its first register and its words."""
        return [(register, (word,)) for register, word in self.encode(value)]

    def text(self, value: Value) -> str:
        """Returns the value as it is published on the point's topic."""
        return spell(value)

    def label(self, value: Value) -> str:
        """Returns the value for people to read, with its unit."""
        return "no reading" if value is None else self.text(value)

    def details(self) -> PointDetails:
        """Returns what the `info` payload says of this kind of point."""
        return {}


class RegisterPoint(Point):
    """A point that begins at one numbered register of one table."""

    number: Word = Field(alias="register")
    table: Annotated[ModbusTable, AnyCase] = "holding"

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        if self.table in ("input", "discrete") and self.access != "read_only":
            raise SchemaError(("access",), f"Modbus cannot write the table '{self.table}'; remove access")
        if self.table in ("coil", "discrete") and self.kind != "flag":
            raise SchemaError(("table",), "holds single bits; use 'type: flag', with no bit or options")
        return self

    @cached_property
    def address(self) -> int:
        """Returns the location of the first register, which tells the table as well as the number."""
        return locate(self.table, self.number)

    @cached_property
    def registers(self) -> tuple[int, ...]:
        return (self.address,)

    def details(self) -> PointDetails:
        details: PointDetails = {"register": self.number}
        if self.table != "holding":
            details["table"] = self.table
        return details


def signed_word(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word

"""What all points have in common. The kinds are in `numbers`, `states` and `times`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from gateway.modbus_tables import Table, locate
from gateway.profiles.values import BadValue, Value, spell
from gateway.yamlfile.schema import AnyCase, Line, OneOrMore, SchemaError, YamlSection, within

Words = Mapping[int, int]
Access = Literal["read_only", "operate", "configure", "service"]
Rate = Literal["alarms", "measurements", "settings"]
Group = Literal["measurements", "setpoints", "switches", "status", "alarms", "parameters"]

ACCESS_LEVELS: tuple[Access, ...] = get_args(Access)
RATES: tuple[Rate, ...] = get_args(Rate)
GROUP_RATES: dict[Group, Rate] = {
    "measurements": "measurements",
    "setpoints": "settings",
    "switches": "measurements",
    "status": "alarms",
    "alarms": "alarms",
    "parameters": "settings",
}


def _hex_too(value: Any) -> Any:
    if isinstance(value, str) and value.lower().startswith("0x"):
        try:
            return int(value, 16)
        except ValueError:
            return value
    return value


Word = Annotated[int, BeforeValidator(_hex_too), within(0, 65535)]
Keys = Annotated[tuple[str, ...], OneOrMore]


class Point(YamlSection):
    kind: ClassVar[str]

    # These two come from where the point stands in its file.
    key: str = Field("", exclude=True)
    group: Group = Field("status", exclude=True)

    name: Line
    shown_as: Line | None = None
    type: str = ""
    code: Line | None = None
    access: Annotated[Access, AnyCase] = "read_only"
    poll: Annotated[Rate, AnyCase] | None = None
    needs: Keys = ()
    unless: Keys = ()
    part_of: str | None = None
    rare: bool = False
    always_write: bool = False
    example: str | None = None
    note: Line | None = None
    fix: Line = ""  # of an alarm: what the owner should do
    emergency: bool = False  # of an alarm: a person is in danger
    device_class: Annotated[Line, AnyCase] | None = None

    @property
    def title(self) -> str:
        """Its name in the owner's words."""
        return self.shown_as or self.name

    @property
    def rate(self) -> Rate:
        return self.poll or GROUP_RATES[self.group]

    @cached_property
    def registers(self) -> tuple[int, ...]:
        """The locations that hold it, in any of the four tables."""
        return ()

    @property
    def conditions(self) -> tuple[str, ...]:
        """The keys that decide whether this point has a value at all."""
        return self.needs + self.unless

    @property
    def bounded_by(self) -> tuple[str, ...]:
        """The keys that this point's limits name."""
        return ()

    def writable_at(self, access: Access) -> bool:
        return 0 < ACCESS_LEVELS.index(self.access) <= ACCESS_LEVELS.index(access)

    def decode(self, words: Words) -> Value:
        raise NotImplementedError

    def parse(self, sent: object) -> Value:
        """The value that a command asks for, exactly as `decode` would give it."""
        raise BadValue("cannot be set")

    def encode(self, value: Value) -> list[tuple[int, int]]:
        """The words that set a parsed value, each with its register, in order."""
        raise NotImplementedError

    def writes(self, value: Value) -> list[tuple[int, tuple[int, ...]]]:
        """The same, grouped into requests: each has its first register and its words."""
        return [(register, (word,)) for register, word in self.encode(value)]

    def text(self, value: Value) -> str:
        return spell(value)

    def label(self, value: Value) -> str:
        """For people: with its unit."""
        return "no reading" if value is None else self.text(value)

    def details(self) -> dict[str, Any]:
        """What `info` says of this kind of point."""
        return {}


class RegisterPoint(Point):
    number: Word = Field(alias="register")
    table: Annotated[Table, AnyCase] = "holding"

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        if self.table in ("input", "discrete") and self.access != "read_only":
            raise SchemaError(("access",), f"Modbus cannot write the table '{self.table}'; remove access")
        if self.table in ("coil", "discrete") and self.kind != "flag":
            raise SchemaError(("table",), "holds single bits; use 'type: flag', with no bit or options")
        return self

    @cached_property
    def address(self) -> int:
        return locate(self.table, self.number)

    @cached_property
    def registers(self) -> tuple[int, ...]:
        return (self.address,)

    def details(self) -> dict[str, Any]:
        return {"register": self.number} | ({} if self.table == "holding" else {"table": self.table})


def signed_word(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word

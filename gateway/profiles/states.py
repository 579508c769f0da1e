"""Points that are on or off, one of several labels, or summed up from other points."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from gateway.notation import quote
from gateway.profiles.point import Point, RegisterPoint, Word, Words, signed_word
from gateway.profiles.values import BadValue, PointDetails, Value, as_number, as_switch, as_text
from gateway.yamlfile.schema import OneLine, OneOrMore, SchemaError, within


class OnOrOff(RegisterPoint):
    """The base of the points that have two states."""

    inverted: bool = False
    states: tuple[OneLine, OneLine] | None = None  # The owner sees these labels for off and on.

    def parse(self, sent: object) -> Value:
        return as_switch(sent)


class Bit(OnOrOff):
    """One bit of a word, or several as one: on while all of them are."""

    kind = "bit"

    bit: Annotated[tuple[Annotated[int, within(0, 15)], ...], Field(min_length=1), OneOrMore]
    masked: bool = False

    @model_validator(mode="after")
    def _written_through_a_mask(self) -> Self:
        if self.access != "read_only" and not self.masked:
            raise SchemaError(("access",), "a bit is written only through a mask; add 'masked: true' if it has one")
        if self.masked and max(self.bit) > 7:
            raise SchemaError(("bit",), "a masked word keeps its values in bits 0 to 7")
        return self

    @cached_property
    def mask(self) -> int:
        return sum(1 << bit for bit in set(self.bit))

    def decode(self, words: Words) -> Value:
        when_on = 0 if self.inverted else self.mask
        return words[self.address] & self.mask == when_on

    def encode(self, value: Value) -> list[tuple[int, int]]:
        word = self.mask if bool(value) != self.inverted else 0
        if self.masked:  # The high byte selects the bits that the write changes.
            word |= self.mask << 8
        return [(self.address, word)]

    def details(self) -> PointDetails:
        details = super().details()
        if len(self.bit) == 1:
            details["bit"] = self.bit[0]
        else:
            details["bits"] = list(self.bit)
        return details


class Flag(OnOrOff):
    """A coil, a discrete input, or a whole register that holds 0 or 1."""

    kind = "flag"

    def decode(self, words: Words) -> Value:
        word = words[self.address]
        return word if word > 1 else bool(word) != self.inverted

    def encode(self, value: Value) -> list[tuple[int, int]]:
        return [(self.address, int(bool(value) != self.inverted))]


class Action(RegisterPoint):
    """A command: writing one certain word makes the controller do something. There is nothing to read back."""

    kind = "action"

    word: Word

    def decode(self, words: Words) -> Value:
        return words[self.address] == self.word

    def parse(self, sent: object) -> Value:
        if as_number(sent) == self.word or as_switch(sent):
            return True
        raise BadValue("is an action: it takes ON and nothing else")

    def encode(self, value: Value) -> list[tuple[int, int]]:
        return [(self.address, self.word if value else 0)]


def _words(label: str) -> list[str]:
    """Splits a label into words, so that `with compressor`, as the page shows it, matches `with_compressor`."""
    return re.split(r"[ _]+|(?<=[a-z])-", label.lower())


class Choice(RegisterPoint):
    """A register whose numbers have labels. A number with no label is shown as it is."""

    kind = "choice"

    options: dict[Annotated[int, within(-32768, 65535)], OneLine] = Field(min_length=1)

    @model_validator(mode="after")
    def _labels_differ(self) -> Self:
        if len({label.lower() for label in self.options.values()} - {"none"}) < len(self.options):
            raise SchemaError(("options",), "labels must differ, and 'None' stands for no reading; rename one")
        return self

    def decode(self, words: Words) -> Value:
        word = words[self.address]
        number = signed_word(word) if min(self.options) < 0 else word
        return self.options.get(number, number)

    def parse(self, sent: object) -> Value:
        text = as_text(sent)
        for label in self.options.values():
            if label.lower() == text.lower():
                return label
        alike = [label for label in self.options.values() if _words(label) == _words(text)]
        if len(alike) == 1:
            return alike[0]
        number = as_number(text)
        message = f"must be one of {', '.join(self.options.values())}, not {quote(text)}"
        if number is None or not number.is_integer():
            raise BadValue(message)
        if int(number) not in self.options:
            raise BadValue(message, "out_of_range")
        return self.options[int(number)]

    def encode(self, value: Value) -> list[tuple[int, int]]:
        return [(self.address, number & 0xFFFF) for number, label in self.options.items() if label == value]

    def details(self) -> PointDetails:
        return super().details() | {"options": list(self.options.values())}


class Summary(Point):
    """The label of the first of some other points that is on."""

    kind = "summary"

    first_of: dict[str, OneLine] = Field(min_length=1)
    otherwise: OneLine

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.first_of)

    def derive(self, values: Mapping[str, Value]) -> Value:
        """Returns the label of the first input that is on, or None if an input before it has no reading."""
        for key, value in values.items():
            if value is None:
                return None
            if value:
                return self.first_of[key]
        return self.otherwise

    def details(self) -> PointDetails:
        return {"options": list(dict.fromkeys([*self.first_of.values(), self.otherwise]))}


class AnyAlarm(Point):
    """The `alarm` key, which every profile gets. `device.alarms` works out its value."""

    kind = "bit"


def share_bits(first: Point, second: Point) -> bool:
    """Returns whether writing one of two points can change the other."""
    if isinstance(first, Bit) and isinstance(second, Bit) and not first.mask & second.mask:
        return False
    return first.registers == second.registers

"""A number in engineering units, and its limits, which may name other parameters."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

from pydantic import PlainValidator, model_validator

from gateway.profiles.point import RegisterPoint, Words, signed_word
from gateway.profiles.values import BadValue, Value, as_number, as_text, spell
from gateway.support.schema import Line, Mistake, within
from gateway.support.text import quote

# What a 32-bit float makes of a two-digit value, with room to spare.
_FLOAT_NOISE = 2e-5
_NAMED_LIMIT = re.compile(r"([a-z][a-z0-9_]*)\s*(?:([+-])\s*([0-9]{1,9}(?:\.[0-9]+)?))?")


class Limit(NamedTuple):
    """A number, or another point's value plus a number."""

    offset: float
    key: str | None = None


def _limit(written: Any) -> Limit:
    if (number := as_number(written)) is not None and abs(number) < 1e12:
        return Limit(number)
    if match := _NAMED_LIMIT.fullmatch(as_text(written)):
        return Limit(float(match[2] + match[3]) if match[2] else 0, match[1])
    raise ValueError("must be a number, a key, or a key plus or minus a number, like 'setpoint_max - 1'")


class Number(RegisterPoint):
    kind = "number"

    unit: Line | None = None
    scale: Annotated[float, within(0.000001, 1000000)] = 1
    signed: bool = False
    difference: bool = False
    humidity: bool = False
    min: Annotated[Limit, PlainValidator(_limit)] | None = None
    max: Annotated[Limit, PlainValidator(_limit)] | None = None
    broken_above: float | None = None
    alarm_limits: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _limits_make_sense(self) -> Self:
        if self.access != "read_only" and (self.min is None or self.max is None):
            raise Mistake(("access",), "a number that can be written needs both min and max")
        low, high = self._word_range
        for name, limit in (("min", self.min), ("max", self.max)):
            if limit and not limit.key and not low <= round(limit.offset / self.scale) <= high:
                fix = "add 'signed: true'" if limit.offset < 0 and not self.signed else "check it and scale"
                raise Mistake((name,), f"{limit.offset:g} does not fit the register; {fix}")
        if self.min and self.max and not (self.min.key or self.max.key) and self.min > self.max:
            raise Mistake(("min",), "is above max; swap them")
        return self

    @cached_property
    def decimals(self) -> int:
        return max(0, -int(Decimal(repr(self.scale)).normalize().as_tuple().exponent))

    @property
    def _word_range(self) -> tuple[int, int]:
        return (-0x8000, 0x7FFF) if self.signed else (0, 0xFFFF)

    @property
    def bounded_by(self) -> tuple[str, ...]:
        return tuple(limit.key for limit in (self.min, self.max) if limit and limit.key)

    def at_step(self, steps: int) -> int | float:
        return round(steps * self.scale, self.decimals) if self.decimals else round(steps * self.scale)

    def decode(self, words: Words) -> Value:
        word = words[self.address]
        value = self.at_step(signed_word(word) if self.signed else word)
        return None if self.broken_above is not None and value > self.broken_above else value

    def parse(self, sent: object) -> Value:
        number = as_number(sent)
        if number is None:
            raise BadValue(f"must be a number, not {quote(as_text(sent))}")
        if abs(number) > 1e12:
            raise BadValue(f"cannot be {number:g}", "out_of_range")
        value = self.at_step(round(number / self.scale))
        if abs(value - number) > min(_FLOAT_NOISE, self.scale / 1000):
            raise BadValue(f"moves in steps of {self.scale:g}; the nearest to {number:.12g} is {value}")
        return value

    def encode(self, value: Value) -> list[tuple[int, int]]:
        assert isinstance(value, int | float)
        return [(self.address, round(value / self.scale) & 0xFFFF)]

    def limits(self, values: Mapping[str, Value]) -> tuple[int | float | None, int | float | None]:
        """The lowest and the highest value allowed now. None where there is no limit, or it is not known."""
        low, high = (self._limit_in_steps(limit, values) for limit in (self.min, self.max))
        floor, ceiling = self._word_range
        return (
            None if low is None else self.at_step(max(floor, math.ceil(low))),
            None if high is None else self.at_step(min(ceiling, math.floor(high))),
        )

    def _limit_in_steps(self, limit: Limit | None, values: Mapping[str, Value]) -> float | None:
        if limit is None:
            return None
        base = values.get(limit.key) if limit.key else 0
        return round((base + limit.offset) / self.scale, 6) if isinstance(base, int | float) else None

    def allows(self, value: Value, values: Mapping[str, Value]) -> bool:
        low, high = self.limits(values)
        return isinstance(value, int | float) and low is not None and high is not None and low <= value <= high

    def text(self, value: Value) -> str:
        return spell(value, self.decimals)

    def label(self, value: Value) -> str:
        return f"{self.text(value)} {self.unit}" if self.unit and value is not None else super().label(value)

    def details(self) -> dict[str, Any]:
        return super().details() | ({"unit": self.unit} if self.unit else {}) | {"step": self.at_step(1)}

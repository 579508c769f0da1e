"""A number in engineering units, and its limits, which may name other parameters."""

import math
import re
import struct
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import PlainValidator, model_validator

from gateway.notation import quote
from gateway.profiles.point import RegisterPoint, Words
from gateway.profiles.values import BadValue, PointDetails, Value, as_number, as_text, spell
from gateway.yamlfile.schema import AnyCase, OneLine, SchemaError, within

# A 32-bit float changes a two-digit value by well under this much.
_FLOAT_NOISE = 2e-5
_LARGEST = 1e12  # No limit, no command's value and no float that is a reading is larger.
# Controllers give this word for a value that they do not have yet.
NO_VALUE_WORD = 0x8000
# A `max` under this share of a type's highest number is far from it. A value that is just over its range is a reading.
_FAR_BELOW_END = 0.9
_RANGE_TOLERANCE = 0.05  # A sound probe can read beyond its range by this share of the range.
_SECONDS_IN = {"s": 1, "min": 60, "h": 3600}
_ABSOLUTE_ZERO = {"°C": -273.15, "°F": -459.67}
_STRUCT_CODES = {"int16": "h", "int32": "i", "int64": "q", "float32": "f"}
_NAMED_LIMIT = re.compile(r"([a-z][a-z0-9_]*)\s*(?:([+-])\s*([0-9]{1,9}(?:\.[0-9]+)?))?")


class Limit(NamedTuple):
    """A number, or another point's value plus a number."""

    offset: float
    key: str | None = None

    def value(self, values: Mapping[str, Value]) -> float | None:
        """Returns the limit as a number, or None while the point that it names has no reading."""
        base = values.get(self.key) if self.key else 0
        return base + self.offset if isinstance(base, int | float) else None


def _limit(written: object) -> Limit:
    if (number := as_number(written)) is not None and abs(number) < _LARGEST:
        return Limit(number)
    if match := _NAMED_LIMIT.fullmatch(as_text(written)):
        key, sign, amount = match.groups()
        return Limit(float(sign + amount) if sign else 0, key)
    raise ValueError("must be a number, a key, or a key plus or minus a number, like 'setpoint_max - 1'")


WrittenLimit = Annotated[Limit, PlainValidator(_limit)]


def _decimals_of(number: float) -> int:
    return max(0, -int(Decimal(repr(number)).normalize().as_tuple().exponent))


class Number(RegisterPoint):
    """A point whose registers hold a whole number or a float, with a scale and an offset."""

    kind = "number"

    unit: OneLine | None = None
    encoding: Annotated[Literal["int16", "int32", "int64", "float32"], AnyCase] = "int16"
    word_order: Annotated[Literal["high_first", "low_first"], AnyCase] = "high_first"
    scale: Annotated[float, within(0.000001, 1000000)] = 1
    offset: Annotated[float, within(-1e9, 1e9)] = 0
    precision: Annotated[int, within(0, 6)] = 2
    signed: bool = False
    difference: bool = False
    humidity: bool = False
    min: WrittenLimit | None = None
    max: WrittenLimit | None = None
    broken_above: float | None = None
    broken_below: float | None = None
    alarm_limits: tuple[str, ...] = ()
    state_class: Annotated[Literal["measurement", "total", "total_increasing"], AnyCase] | None = None

    @model_validator(mode="after")
    def _limits_make_sense(self) -> Self:
        if self.access != "read_only" and (self.min is None or self.max is None):
            raise SchemaError(("access",), "a number that can be written needs both min and max")
        if "precision" in self.model_fields_set and not self._is_float:
            raise SchemaError(
                ("precision",), "is only for 'encoding: float32'; a whole number's follows from its scale"
            )
        low, high = self._step_range
        for name, limit in (("min", self.min), ("max", self.max)):
            if limit and not limit.key and not low <= round(self._in_steps(limit.offset)) <= high:
                fix = "add 'signed: true'" if limit.offset < self.offset and not self.signed else "check it and scale"
                raise SchemaError((name,), f"{limit.offset:g} does not fit the register; {fix}")
        if self.min and self.max and not (self.min.key or self.max.key) and self.min > self.max:
            raise SchemaError(("min",), "is above max; swap them")
        if self.broken_below is not None and self.broken_above is not None and self.broken_below >= self.broken_above:
            raise SchemaError(("broken_below",), "is not below broken_above, so nothing would be a reading; swap them")
        return self

    @property
    def _is_float(self) -> bool:
        return self.encoding == "float32"

    @cached_property
    def _layout(self) -> struct.Struct:
        code = _STRUCT_CODES[self.encoding]
        return struct.Struct(">" + (code if self.signed or self._is_float else code.upper()))

    @cached_property
    def registers(self) -> tuple[int, ...]:
        return tuple(range(self.address, self.address + self._layout.size // 2))

    @cached_property
    def _high_word_first(self) -> tuple[int, ...]:
        return self.registers if self.word_order == "high_first" else self.registers[::-1]

    @cached_property
    def decimals(self) -> int:
        return self.precision if self._is_float else max(_decimals_of(self.scale), _decimals_of(self.offset))

    @cached_property
    def step(self) -> float:
        """Returns the smallest difference between two of the point's values."""
        return float(f"1e-{self.precision}") if self._is_float else self.scale

    @cached_property
    def origin(self) -> float:
        """Returns the value from which the point's steps are counted."""
        return 0 if self._is_float else self.offset

    @cached_property
    def _step_range(self) -> tuple[int, int]:
        """Returns the lowest and the highest number of steps that the registers can hold."""
        if self._is_float:
            return -round(_LARGEST / self.step), round(_LARGEST / self.step)
        span = 1 << (8 * self._layout.size)
        return (-span // 2, span // 2 - 1) if self.signed else (0, span - 1)

    @property
    def seconds_per_unit(self) -> int:
        """Returns the seconds in one unit of a duration. One without a known unit is in minutes."""
        return _SECONDS_IN.get(self.unit or "", _SECONDS_IN["min"])

    @property
    def bounded_by(self) -> tuple[str, ...]:
        return tuple(limit.key for limit in (self.min, self.max) if limit and limit.key)

    def _in_steps(self, value: float) -> float:
        return round((value - self.origin) / self.step, 6)

    def at_step(self, steps: int) -> int | float:
        """Returns the value that lies so many steps from the origin."""
        if self.decimals:
            return round(steps * self.step + self.origin, self.decimals)
        # Whole numbers keep this exact, also beyond the 53 bits of a float.
        return steps * round(self.step) + round(self.origin)

    def decode(self, words: Words) -> Value:
        data = b"".join([words[register].to_bytes(2) for register in self._high_word_first])
        (raw,) = self._layout.unpack(data)
        if self._is_float:
            if not abs(raw) < _LARGEST:  # NaN fails this too.
                return None
            raw = round((raw * self.scale + self.offset) / self.step)
        value = self.at_step(raw)
        lowest, highest = self._plausible_range
        return value if lowest <= value <= highest and raw not in self._no_value_marks else None

    @cached_property
    def _plausible_range(self) -> tuple[float, float]:
        """Returns the lowest and the highest plausible value. Beyond these, the probe is broken."""
        lowest = -math.inf if self.difference else _ABSOLUTE_ZERO.get(self.unit or "", -math.inf)
        if self.broken_below is not None:
            lowest = max(lowest, self.broken_below)
        return lowest, math.inf if self.broken_above is None else self.broken_above

    @cached_property
    def _no_value_marks(self) -> tuple[int, ...]:
        """Returns the raw numbers that mean "no value".

        Devices give 0x80…00, 0x7F…FF or 0xFF…FF for that. Within the profile's range, these are readings.
        """
        if self._is_float:
            return ()
        middle = 1 << (8 * self._layout.size - 1)
        marks = []
        is_lowest_in_range = self.min and not self.min.key and self._in_steps(self.min.offset) <= -middle
        if self.signed and not is_lowest_in_range:
            marks.append(-middle)
        if self.max:
            top = 0 if self.max.key else self._in_steps(self.max.offset)
            ends = (middle - 1,) if self.signed else (middle - 1, 2 * middle - 1)
            marks += [end for end in ends if top < _FAR_BELOW_END * end]
            if not self.signed and top < middle:
                marks.append(middle)
        return tuple(marks)

    def parse(self, sent: object) -> Value:
        number = as_number(sent)
        if number is None:
            raise BadValue(f"must be a number, not {quote(as_text(sent))}")
        if abs(number) > _LARGEST:
            raise BadValue(f"cannot be {number:g}", "out_of_range")
        value = self.at_step(round(self._in_steps(number)))
        if abs(value - number) > min(_FLOAT_NOISE, self.step / 1000):
            raise BadValue(f"moves in steps of {self.step:g}; the nearest to {number:.12g} is {value}")
        if self._is_float and (kept := self.decode(dict(self.encode(value)))) != value:
            raise BadValue(f"has more digits than a 32-bit float keeps; the nearest to {number:.12g} is {kept}")
        return value

    def encode(self, value: Value) -> list[tuple[int, int]]:
        assert isinstance(value, int | float)
        raw = (value - self.offset) / self.scale
        size = self._layout.size
        if self._is_float:
            data = self._layout.pack(raw)
        else:
            twos_complement = round(raw) % (1 << (8 * size))
            data = twos_complement.to_bytes(size)
        words = struct.unpack(f">{size // 2}H", data)
        return sorted(zip(self._high_word_first, words, strict=True))

    def writes(self, value: Value) -> list[tuple[int, tuple[int, ...]]]:
        return [(self.address, tuple(word for _, word in self.encode(value)))]

    def limits(self, values: Mapping[str, Value]) -> tuple[int | float | None, int | float | None]:
        """Returns the lowest and the highest value allowed, or None for a limit that is not set or not known."""
        low = self.min.value(values) if self.min else None
        high = self.max.value(values) if self.max else None
        floor, ceiling = self._step_range
        return (
            None if low is None else self.at_step(max(floor, math.ceil(self._in_steps(low)))),
            None if high is None else self.at_step(min(ceiling, math.floor(self._in_steps(high)))),
        )

    def allows(self, value: Value, values: Mapping[str, Value]) -> bool:
        """Returns whether the value is inside the limits. An unknown limit allows nothing."""
        low, high = self.limits(values)
        return isinstance(value, int | float) and low is not None and high is not None and low <= value <= high

    def is_far_out_of_range(self, value: float) -> bool:
        """Returns whether a reading lies so far beyond the profile's range that no sound probe gives it.

        A side for which the profile says where a broken probe begins is judged by that alone.
        """
        if not (self.min and self.max) or self.min.key or self.max.key:
            return False
        tolerance = _RANGE_TOLERANCE * (self.max.offset - self.min.offset)
        is_too_low = self.broken_below is None and value < self.min.offset - tolerance
        is_too_high = self.broken_above is None and value > self.max.offset + tolerance
        return is_too_low or is_too_high

    def text(self, value: Value) -> str:
        return spell(value, self.decimals)

    def label(self, value: Value) -> str:
        return f"{self.text(value)} {self.unit}" if self.unit and value is not None else super().label(value)

    def details(self) -> PointDetails:
        details = super().details()
        if self.unit:
            details["unit"] = self.unit
        details["step"] = round(self.step, self.decimals) if self.decimals else round(self.step)
        return details

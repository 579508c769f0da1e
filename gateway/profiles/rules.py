"""Rules about a controller's values: the warnings of a profile, and the checks of `doctor`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from gateway.profiles.numbers import WrittenLimit
from gateway.profiles.point import Keys
from gateway.profiles.values import Value, as_number, spell
from gateway.support.schema import AnyCase, Duration, Line, Mistake, Section


class Rule(Section):
    key: str = Field("", exclude=True)  # it comes from where the rule stands in its file

    name: Line
    point: str
    equals: Annotated[Line, AnyCase] | None = None  # as on the point's topic; "none" is no reading
    above: WrittenLimit | None = None
    below: WrittenLimit | None = None
    or_when: Keys = ()
    needs: Keys = ()
    unless: Keys = ()
    alarm: str | None = None  # the controller's own alarm for the same matter
    delay: Duration = 0  # a healthy plant can meet the test for this long
    fix: Line = ""
    for_each: Keys = ()

    @model_validator(mode="after")
    def _tests_something(self) -> Self:
        if self.equals is None and not (self.above or self.below):
            raise Mistake(("point",), "needs a test; add equals, above or below")
        return self

    @cached_property
    def inputs(self) -> frozenset[str]:
        limits = (limit.key for limit in (self.above, self.below) if limit and limit.key)
        return frozenset((self.point, *limits, *self.or_when, *self.needs, *self.unless))

    def holds(self, values: Mapping[str, Value]) -> bool:
        if self.point not in values or not all(map(values.get, self.needs)) or any(map(values.get, self.unless)):
            return False
        value = values[self.point]
        if self.equals is not None and (spell(value).lower() == self.equals or self._is_number(value)):
            return True
        if any(map(values.get, self.or_when)):
            return True
        if not isinstance(value, int | float):
            return False
        high, low = (limit.value(values) if limit else None for limit in (self.above, self.below))
        return (high is not None and value > high) or (low is not None and value < low)

    def _is_number(self, value: Value) -> bool:
        return value is not None and value == as_number(self.equals)

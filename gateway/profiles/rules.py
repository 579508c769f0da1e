"""Rules about a controller's values: the warnings of a profile, and the checks of `doctor`."""

import operator
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from gateway.profiles.numbers import WrittenLimit
from gateway.profiles.point import Keys
from gateway.profiles.values import Value, as_number, spell
from gateway.yamlfile.schema import AnyCase, Duration, OneLine, SchemaError, YamlSection


class Rule(YamlSection):
    """A test of one point's value, with the conditions under which it applies."""

    key: str = Field("", exclude=True)  # The key comes from the rule's position in its file.

    name: OneLine
    point: str
    equals: Annotated[OneLine, AnyCase] | None = None  # It is spelled as on the topic; "none" is no reading.
    above: WrittenLimit | None = None
    below: WrittenLimit | None = None
    or_when: Keys = ()
    needs: Keys = ()
    unless: Keys = ()
    alarm: str | None = None  # This is the controller's own alarm for the same condition.
    delay: Duration = 0  # A healthy plant can meet the test for this long.
    fix: OneLine = ""
    for_each: Keys = ()

    @model_validator(mode="after")
    def _tests_something(self) -> Self:
        if self.equals is None and not (self.above or self.below):
            raise SchemaError(("point",), "needs a test; add equals, above or below")
        return self

    @cached_property
    def inputs(self) -> frozenset[str]:
        """Returns the keys of all points that the rule looks at."""
        limits = (limit.key for limit in (self.above, self.below) if limit and limit.key)
        keys = {self.point, *limits, *self.or_when, *self.needs, *self.unless}
        if self.alarm:
            keys.add(self.alarm)
        return frozenset(keys)

    def test(self, values: Mapping[str, Value]) -> bool | None:
        """Returns whether the test is met, whatever `needs` and `unless` say, or None while that is unknown."""
        answers = list(self._answers(values))
        for key in self.or_when:
            if key in values:
                answers.append(None if values[key] is None else bool(values[key]))
        if any(answers):
            return True
        return None if None in answers else False

    def holds(self, values: Mapping[str, Value]) -> bool:
        """Returns whether the test is met, the rule applies, and the controller's own alarm is off."""
        is_muted = any(map(values.get, (*self.unless, self.alarm or "")))
        return all(map(values.get, self.needs)) and not is_muted and bool(self.test(values))

    def _answers(self, values: Mapping[str, Value]) -> Iterator[bool | None]:
        """Yields the outcome of each of `equals`, `above` and `below` that is set. None means unknown."""
        value = values.get(self.point)
        if self.equals is not None:
            is_known = value is not None or (self.equals == "none" and self.point in values)
            if is_known:
                yield spell(value).lower() == self.equals or self._equals_as_number(value)
            else:
                yield None
        for limit, is_beyond in ((self.above, operator.gt), (self.below, operator.lt)):
            if limit:
                bound = limit.value(values)
                yield is_beyond(value, bound) if isinstance(value, int | float) and bound is not None else None

    def _equals_as_number(self, value: Value) -> bool:
        return value is not None and value == as_number(self.equals)

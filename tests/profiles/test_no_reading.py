"""Numbers that a device gives when it has no value."""

import pytest
from pydantic import ValidationError

from gateway.profiles.numbers import Number

INT32 = {"encoding": "int32"}
INT64 = {"encoding": "int64"}
SIGNED = {"signed": True}
PROBE = SIGNED | {"scale": 0.1, "unit": "°C", "min": -55, "max": 125, "broken_below": -55}


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        (INT32 | SIGNED | {"min": -20000}, [0x8000, 0], None),
        (INT32 | SIGNED | {"min": -20000, "word_order": "low_first"}, [0, 0x8000], None),
        (INT32 | SIGNED | {"min": -20000}, [0xFFFF, 0xB1DF], -20001),
        (INT32 | SIGNED | {"min": -(2**31)}, [0x8000, 0], -(2**31)),
        (INT32 | SIGNED | {"max": 20000}, [0x7FFF, 0xFFFF], None),
        (INT32 | SIGNED | {"max": 20000}, [0xFFFF, 0xFFFF], -1),
        (INT32 | {"max": 20000}, [0xFFFF, 0xFFFF], None),
        (INT32 | {"max": 20000}, [0x8000, 0], None),
        (INT32, [0xFFFF, 0xFFFF], 2**32 - 1),
        (INT64 | SIGNED | {"min": 0}, [0x8000, 0, 0, 0], None),
        (INT64 | {"max": 1e9, "scale": 0.001}, [0xFFFF] * 4, None),
        (SIGNED | {"max": 1000}, [0x7FFF], None),
        ({"max": 1000}, [0xFFFF], None),
        ({"max": 1000}, [1001], 1001),
        ({"max": 65000}, [0xFFFF], 65535),
        ({"max": 65535}, [0x8000], 32768),
        ({"min": 5, "max": 10}, [0], 0),
        (PROBE, [-1270 & 0xFFFF], None),
        (PROBE, [-550 & 0xFFFF], -55),
        ({"encoding": "float32", "broken_below": -55}, [0xC2FE, 0], None),
    ],
)
def test_the_ends_of_a_type_and_a_broken_probe_are_no_reading(keys, words, value):
    point = Number.model_validate({"name": "Probe", "register": 0} | keys)
    assert point.decode(dict(enumerate(words))) == value


def test_the_two_ends_of_a_working_probe_must_be_in_order():
    with pytest.raises(ValidationError, match="swap them"):
        Number.model_validate({"name": "Probe", "register": 0, "broken_below": 99, "broken_above": -55})

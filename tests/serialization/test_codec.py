import json
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple, NotRequired, TypedDict

import pytest

from gateway.serialization.codec import DecodeError, decode, to_json
from gateway.serialization.state import Timestamp


class Position(NamedTuple):
    side: Literal["above", "below"]
    seconds: float = 0


class Row(TypedDict):
    positions: list[Position]
    since: NotRequired[Timestamp | None]


@dataclass
class Saved:
    file: Path
    day: date
    data: bytes = b""


@dataclass
class Skipped:
    file: Path
    day: date


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (Row, {"positions": [Position("above", 1.5)], "since": None}),
        (Saved | Skipped, Skipped(Path("/a b"), date(2026, 3, 1))),
        (Saved | Skipped, Saved(Path("è"), date(2026, 3, 1), b"\0\xff")),
        (dict[str, tuple[int, ...]], {"a": (1, 2)}),
        (tuple[bool, str], (True, "")),
    ],
)
def test_a_value_comes_back_with_its_types(annotation, value):
    assert repr(decode(annotation, json.loads(to_json(value)))) == repr(value)


def test_a_field_that_was_added_later_may_be_missing():
    assert decode(Row, {"positions": [["below"]]}) == {"positions": [Position("below", 0)]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[]", "the value is a list, not a dict"),
        ("{}", "the value lacks the field 'positions'"),
        ('{"positions": [], "sincd": 1}', "the value has the unknown field 'sincd'"),
        ('{"positions": [["above", true]]}', "positions.0.1 is a bool, not a float"),
        ('{"positions": [["secret"]]}', "positions.0.0 is none of 'above', 'below'"),
        ('{"positions": [["above", 1, 2]]}', "positions.0 has 3 entries, not 2"),
        ('{"positions": [], "since": NaN}', "since fails the check is_plausible_time"),
        ('{"positions": [], "since": 1e300}', "since fails the check is_plausible_time"),
    ],
)
def test_a_mistake_is_named_by_its_place_and_never_by_its_value(text, message):
    with pytest.raises(DecodeError) as raised:
        decode(Row, json.loads(text))
    assert str(raised.value) == message


def test_a_type_that_json_cannot_hold_is_a_bug_and_no_bad_input():
    with pytest.raises(TypeError):
        decode(set[int], [])
    with pytest.raises(TypeError):
        to_json({1})

"""The values of points, and parsing them as people and tools send them. The page imports this light module too."""

import math
import re
from typing import Literal, TypedDict

from gateway.notation import quote

Value = bool | int | float | str | None
Access = Literal["read_only", "operate", "configure", "service"]

_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_SWITCH_WORDS = {"on": True, "true": True, "off": False, "false": False}


class PointDetails(TypedDict, total=False):
    """The keys that only some points have in a controller's `info` payload."""

    register: int
    table: str
    bit: int
    bits: list[int]
    options: list[str]
    unit: str
    step: float
    code: str
    alarm: bool
    min: float
    max: float


class BadValue(ValueError):
    """A value that a point cannot take. The message continues a sentence that begins with the point's key."""

    def __init__(self, message: str, error: Literal["invalid_value", "out_of_range"] = "invalid_value") -> None:
        super().__init__(message)
        self.error = error


def as_text(sent: object) -> str:
    """Returns what was sent as text, without the white space and the quotes around it."""
    if not isinstance(sent, str | int | float):
        raise BadValue("takes one plain value")
    text = str(sent).strip().lstrip("\ufeff")
    if len(text) >= 2 and text[0] == text[-1] and text[0] in "\"'":
        text = text[1:-1].strip()
    return text


def as_number(sent: object) -> float | None:
    """Returns the finite number that was sent, with a decimal point or comma, or None if it is no number."""
    text = as_text(sent).replace("\u2212", "-")
    if _THOUSANDS.fullmatch(text):
        raise BadValue(f"cannot tell whether the comma in {quote(text)} marks decimals; write it without")
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def as_switch(sent: object) -> bool:
    text = as_text(sent)
    if text.lower() in _SWITCH_WORDS:
        return _SWITCH_WORDS[text.lower()]
    if (number := as_number(text)) in (0, 1):
        return number == 1
    raise BadValue(f"must be ON or OFF, not {quote(text)}")


def spell(value: Value, decimals: int = 0) -> str:
    """Returns a value as it is published on its own topic."""
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return f"{value:.{decimals}f}" if isinstance(value, float) else str(value)

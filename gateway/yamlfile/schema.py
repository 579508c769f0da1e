"""Checks a YAML document against a pydantic model, and names each mistake by file, line and key."""

import re
from collections.abc import Callable, Iterator
from functools import cache, reduce
from operator import getitem
from typing import TYPE_CHECKING, Annotated, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    WrapValidator,
    model_validator,
)

from gateway.errors import BadInput
from gateway.notation import parse_duration, quote, spell_duration, suggest
from gateway.yamlfile.document import Where, YamlDocument

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

_MOST_SHOWN = 12
GROUPED_DIGITS = r"[1-9][0-9]{0,2}(?:[,. '’][0-9]{3})+"
_MAY_BE_THOUSANDS = re.compile(r"\s*[1-9][0-9]{0,2}(,[0-9]{3}(?![0-9])|\.[0-9]{3}\s*[a-rt-zA-RT-Z])")
_YES_OR_NO = dict.fromkeys(("true", "on", "yes", "y", "sì", "si", "1"), True)
_YES_OR_NO |= dict.fromkeys(("false", "off", "no", "n", "0"), False)
_MESSAGES = {
    "missing": "is missing; add it",
    "model_type": "must hold keys with values, indented below it",
    "dict_type": "must hold keys with values, indented below it",
    "tuple_type": "must be a list; begin each entry with '- '",
    "too_short": "must have at least one entry",
    "too_long": "has more than the limit of {max_length} entries",
    "string_type": "must be text; put it in quotes",
    "string_too_long": "is longer than the limit of {max_length} characters",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "float_parsing": "must be a number like -15.5, with no unit and no mark between thousands",
    "bool_parsing": "must be true or false",
    "string_pattern_mismatch": "must begin with a slash, and hold no space",
    "literal_error": "must be {expected}",
}


class SchemaError(ValueError):
    """An error that a validator raises to point at a key below the model that is being checked."""

    def __init__(self, where: Where, message: str) -> None:
        super().__init__(message)
        self.where = where


class _UnknownKey(SchemaError):
    pass


def yes_or_no(written: object) -> bool | None:
    """Returns the switch position that a word means, or None if it means neither."""
    return _YES_OR_NO.get(str(written).strip().lower())


def _types_in(annotation: object) -> Iterator[object]:
    """Yields the plain types within an annotation, except None."""
    arguments = get_args(annotation)
    if get_origin(annotation) is Annotated:
        arguments = arguments[:1]  # The others are validators.
    for inner in arguments:
        yield from _types_in(inner)
    if not arguments and annotation is not type(None):
        yield annotation


def _as_typed(written: object, annotation: object) -> object:
    """Converts numbers and switches as people write them, like `19,200`, `-15,5` and `sì`, for pydantic."""
    if not isinstance(written, str) or written.isdecimal():
        return written
    if annotation is bool:
        meant = yes_or_no(written)
        return written if meant is None else meant
    number = written.strip().replace("−", "-").replace("–", "-")
    if not re.fullmatch(r"[-+]?[0-9][0-9,. '’]*", number):
        return written
    types = set(_types_in(annotation))
    digits = number.lstrip("+-")
    if types == {int}:
        return re.sub("[^-0-9]", "", number) if re.fullmatch(GROUPED_DIGITS, digits) else number
    if types == {float}:
        return number if _MAY_BE_THOUSANDS.match(digits) else number.replace(",", ".")
    return written


@cache
def _fields(model: type[BaseModel]) -> dict[str, object]:
    """Returns the keys that a file may have in this section, each with its annotation."""
    return {field.alias or name: field.annotation for name, field in model.model_fields.items() if not field.exclude}


class YamlSection(BaseModel):
    """The base of a section of keys with values. An unknown key is a mistake, and an empty one takes its default."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        known = _fields(cls)
        for key in data:
            if ":" in key:  # The key may be `password:secret` within braces, so the message must not show it.
                raise SchemaError((), "a colon needs a space after it")
            if key in known:
                continue
            first_word = key.partition(" ")[0]
            if first_word in known and key.replace(" ", "_") not in known:
                raise SchemaError((), f"'{first_word}' needs a colon after it")
            raise _UnknownKey((key,), f"unknown key; {suggest(key, known)}")
        return {key: _as_typed(value, known[key]) for key, value in data.items() if value is not None}


def _one_line(text: str) -> str:
    text = text.strip()
    if not text or any(c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in text):
        raise ValueError("must be one line of text, and not empty")
    return text


def within(low: float, high: float) -> AfterValidator:
    """Returns a validator that keeps a number in this range."""

    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"must be from {low:g} to {high:g}, not {value:g}")
        return value

    return AfterValidator(check)


def lasting(shortest: float, longest: float) -> WrapValidator:
    """Returns a validator that keeps a duration in this range of seconds."""

    def spell(seconds: float) -> str:
        if 0 < seconds < 1:
            return f"{seconds * 1000:g} ms"
        return f"{seconds:g} s" if seconds < 3600 else spell_duration(seconds)

    def check(written: object, parse: Callable[[object], float]) -> float:
        seconds = parse(written)
        # Read as one day, `keep: 1,095d` would delete three years of records.
        if _MAY_BE_THOUSANDS.match(str(written)) and shortest <= seconds * 1000 <= longest:
            raise ValueError(f"{quote(written)} can be read in two ways; write it with no mark between thousands")
        if not shortest <= seconds <= longest:
            span = f"from {spell(shortest)} to {spell(longest)}, not {spell(seconds)}"
            raise ValueError(f"must be {span}; a number alone is seconds, so add a unit: ms, s, m, h, d, w or y")
        return seconds

    return WrapValidator(check)


AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
OneLine = Annotated[str, AfterValidator(_one_line)]
Duration = Annotated[float, BeforeValidator(lambda value: parse_duration(str(value)))]  # The value is in seconds.

Model = TypeVar("Model", bound=BaseModel)


def check_format(document: YamlDocument, newest: int) -> None:
    """Raises BadInput for a newer format. Call it first: a newer format's keys would only show as unknown."""
    found = document.data.get("format") if isinstance(document.data, dict) else None
    if isinstance(found, str) and found.isdecimal() and float(found) > newest:
        message = f"format {found} is from a newer release, and this one reads {newest}; upgrade pego-gateway"
        raise BadInput(document.complaint(("format",), message))


def validate(
    document: YamlDocument, model: type[Model], where: Where = (), context: object = None, data: object = None
) -> Model:
    """Returns the model for the data at `where`, or for the `data` that was made from it. Raises BadInput."""
    if data is None:
        data = reduce(getitem, where, document.data)
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        found = error.errors()
        # A list whose entries are wrong is also reported as too short.
        found = [mistake for mistake in found if mistake["type"] != "too_short"] or found
        complaints = [_complaint(document, model, where, mistake) for mistake in found[:_MOST_SHOWN]]
        raise BadInput("\n".join(complaints)) from None


def _places_of(key: str | int, model: type[BaseModel], place: str = "at the top level") -> Iterator[str]:
    """Yields each section that has this key, as words for a message."""
    if key in _fields(model):
        yield place
    for name, annotation in _fields(model).items():
        for inner in _types_in(annotation):
            if isinstance(inner, type) and issubclass(inner, YamlSection) and inner is not model:
                yield from _places_of(key, inner, f"under '{name}'")


def _complaint(document: YamlDocument, model: type[BaseModel], where: Where, mistake: "ErrorDetails") -> str:
    is_whole_file = not where
    where += tuple(part for part in mistake["loc"] if part != "[key]")
    context = mistake.get("ctx", {})
    if cause := context.get("error"):
        if isinstance(cause, _UnknownKey) and is_whole_file:
            places = list(dict.fromkeys(_places_of(cause.where[0], model)))
            if 0 < len(places) <= 2:
                message = f"unknown key; it belongs {' or '.join(places)}, so check its place and its indentation"
                return document.complaint(where + cause.where, message)
        return document.complaint(where + getattr(cause, "where", ()), str(cause))
    if template := _MESSAGES.get(mistake["type"]):
        return document.complaint(where, template.format(**context))
    return document.complaint(where, mistake["msg"].replace("Input should", "must"))

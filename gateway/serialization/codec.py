"""Converts typed values to JSON, and checks JSON against a type when it is read back.

It needs only the standard library, because the page's process and the job workers must not load pydantic.

| Type                                  | JSON                                          |
|---------------------------------------|-----------------------------------------------|
| dataclass                             | an object, with the class's name in `$type`   |
| TypedDict, dict, Mapping              | an object                                     |
| NamedTuple, tuple, list, Sequence     | an array                                      |
| Path, date, bytes                     | a string; ISO for a date and Base64 for bytes |
| a union                               | the first member that fits                    |
| `Annotated[T, check]`                 | a T for which `check(value)` is true          |
| object, Any                           | anything, unchecked                           |
"""

import base64
import dataclasses
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date
from functools import cache, partial
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NotRequired, Union, get_args, get_origin, get_type_hints, is_typeddict

Decoder = Callable[[Any], Any]

_TYPE_KEY = "$type"
# JSON does not tell 3 from 3.0, so a whole number is a valid float.
_PRIMITIVES: dict[object, tuple[type, ...]] = {
    NoneType: (NoneType,),
    None: (NoneType,),
    bool: (bool,),
    int: (int,),
    float: (int, float),
    str: (str,),
}
_PARSERS: dict[object, Callable[[str], object]] = {Path: Path, date: date.fromisoformat, bytes: base64.b64decode}


class DecodeError(ValueError):
    """The JSON does not fit the type. The message names the place but never the value, which may be a secret."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
        self.path: list[str | int] = []

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.path)) or 'the value'} {self.reason}"


def to_json(value: object) -> str:
    return json.dumps(value, default=_as_plain_value)


def decode(annotation: object, data: object) -> Any:
    """Builds a value of the annotated type from what `json.loads` gave, or raises `DecodeError`."""
    return _decoder(annotation)(data)


def _as_plain_value(value: object) -> object:
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {_TYPE_KEY: type(value).__name__} | fields
    if isinstance(value, Path | date):
        return str(value)
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be written as JSON")


@cache
def _decoder(annotation: Any) -> Decoder:
    """Inspects each type only once, since the page decodes every controller's values twice a second."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if annotation in (object, Any):
        return lambda data: data
    if annotation in _PRIMITIVES:
        return partial(_expect, _PRIMITIVES[annotation])
    if annotation in _PARSERS:
        return partial(_parse, annotation)
    if origin is NotRequired:
        return _decoder(arguments[0])
    if origin is Annotated:
        return partial(_checked, _decoder(arguments[0]), arguments[1:])
    if origin is Literal:
        return partial(_literal, arguments)
    if origin in (Union, UnionType):
        return _union_decoder(arguments)
    if origin in (dict, Mapping):
        return partial(_mapping, _decoder(arguments[0]), _decoder(arguments[1]))
    if origin in (list, Sequence):
        return partial(_sequence, list, _decoder(arguments[0]))
    if origin is tuple and arguments[-1] is Ellipsis:
        return partial(_sequence, tuple, _decoder(arguments[0]))
    if origin is tuple:
        return partial(_positions, tuple, [_decoder(each) for each in arguments], len(arguments))
    return _class_decoder(annotation)


def _union_decoder(members: Sequence[object]) -> Decoder:
    plain = {kind for member in members for kind in _PRIMITIVES.get(member, ())}
    others = [_decoder(member) for member in members if member not in _PRIMITIVES]
    return partial(_union, plain, others)


def _class_decoder(model: Any) -> Decoder:
    is_named_tuple = isinstance(model, type) and issubclass(model, tuple)
    if not (is_named_tuple or is_typeddict(model) or dataclasses.is_dataclass(model)):
        raise TypeError(f"{model!r} cannot be read from JSON")
    hints = get_type_hints(model, include_extras=True)
    if is_typeddict(model):
        return partial(_fields, {name: _decoder(hint) for name, hint in hints.items()}, model.__required_keys__)
    if is_named_tuple:
        required_count = len(model._fields) - len(model._field_defaults)
        decoders = [_decoder(hints[name]) for name in model._fields]
        return partial(_positions, lambda values: model(*values), decoders, required_count)
    fields = dataclasses.fields(model)
    required = {field.name for field in fields if field.default is field.default_factory is dataclasses.MISSING}
    return partial(_dataclass, model, {field.name: _decoder(hints[field.name]) for field in fields}, required)


def _expect(kinds: tuple[type, ...], data: Any) -> Any:
    if type(data) not in kinds:
        raise DecodeError(f"is a {type(data).__name__}, not a {kinds[-1].__name__}")
    return data


def _parse(kind: type, data: object) -> object:
    text = _expect((str,), data)
    try:
        return _PARSERS[kind](text)
    except ValueError:
        raise DecodeError(f"is no {kind.__name__}") from None


def _checked(decoder: Decoder, checks: Sequence[Callable[[Any], bool]], data: object) -> object:
    value = decoder(data)
    for check in checks:
        if not check(value):
            raise DecodeError(f"fails the check {check.__name__}")
    return value


def _literal(options: Sequence[object], data: object) -> object:
    if not any(type(data) is type(option) and data == option for option in options):
        raise DecodeError(f"is none of {', '.join(map(repr, options))}")
    return data


def _union(plain: Collection[type], others: Sequence[Decoder], data: object) -> object:
    if type(data) in plain:
        return data
    errors = []
    for decoder in others:
        try:
            return decoder(data)
        except DecodeError as error:
            errors.append(error)
    if not errors:
        raise DecodeError(f"cannot be a {type(data).__name__}")
    # The member that matched furthest is most likely the one that was meant.
    raise max(errors, key=lambda error: len(error.path))


def _mapping(key_decoder: Decoder, value_decoder: Decoder, data: object) -> dict[object, object]:
    return {key_decoder(key): _at(key, value_decoder, value) for key, value in _expect((dict,), data).items()}


def _sequence(build: Callable[[list[object]], object], decoder: Decoder, data: object) -> object:
    return build([_at(index, decoder, value) for index, value in enumerate(_expect((list,), data))])


def _positions(
    build: Callable[[list[object]], object], decoders: Sequence[Decoder], required_count: int, data: object
) -> object:
    values = _expect((list,), data)
    if not required_count <= len(values) <= len(decoders):
        raise DecodeError(f"has {len(values)} entries, not {len(decoders)}")
    return build([_at(index, decoders[index], value) for index, value in enumerate(values)])


def _fields(decoders: Mapping[str, Decoder], required: Collection[str], data: object) -> dict[str, object]:
    values = _expect((dict,), data)
    if unknown := [name for name in values if name not in decoders]:
        raise DecodeError(f"has the unknown field {unknown[0][:40]!r}")
    if missing := sorted(name for name in required if name not in values):
        raise DecodeError(f"lacks the field {missing[0]!r}")
    return {name: _at(name, decoders[name], value) for name, value in values.items()}


def _dataclass(model: type, decoders: Mapping[str, Decoder], required: Collection[str], data: object) -> object:
    values = dict(_expect((dict,), data))
    if values.pop(_TYPE_KEY, None) != model.__name__:
        raise DecodeError(f"is no {model.__name__}")
    return model(**_fields(decoders, required, values))


def _at(place: str | int, decoder: Decoder, data: object) -> object:
    try:
        return decoder(data)
    except DecodeError as error:
        error.path.insert(0, place)
        raise

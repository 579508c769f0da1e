"""What somebody typed into a form, checked by the config's own rules."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from gateway.config.fields import Name
from gateway.errors import BadInput
from gateway.profiles.values import BadValue, as_number
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.untyped import Json

T = TypeVar("T")

_LARGEST_NUMBER = 100_000


class FormError(BadInput):
    def __init__(self, field: str, text: Text) -> None:
        super().__init__(text)
        self.field = field

    def as_json(self) -> Json:
        return {"mistake": self.text, "field": self.field}


class Form:
    def __init__(self, fields: Mapping[str, Sequence[str]]) -> None:
        self._fields = fields

    def all(self, field: str) -> list[str]:
        return list(self._fields.get(field, ()))

    def has(self, field: str) -> bool:
        return field in self._fields

    def secret(self, field: str) -> str:
        """Exactly as typed."""
        return "".join(self.all(field)[:1])

    def text(self, field: str) -> str:
        return self.secret(field).strip()

    def checked(self, field: str, kind: Any, mistake: Text) -> Any:
        """`kind` is one of the config's types."""
        return self.valid(field, kind, self.text(field), mistake)

    @staticmethod
    def valid(field: str, kind: Any, value: Any, mistake: Text) -> Any:
        try:
            return TypeAdapter(kind).validate_python(value)
        except ValidationError:
            raise FormError(field, mistake) from None

    def optional(self, field: str, kind: Any, mistake: Text) -> Any:
        return self.checked(field, kind, mistake) if self.text(field) else None

    def name(self, field: str) -> str:
        return str(self.checked(field, Name, phrases.BAD_NAME()))

    def choice(self, field: str, options: Sequence[T]) -> T:
        for option in options:
            if str(option) == self.text(field):
                return option
        raise FormError(field, phrases.NOT_OFFERED())

    def number(self, field: str, low: float = -_LARGEST_NUMBER, high: float = _LARGEST_NUMBER) -> float | None:
        if not (typed := self.text(field)):
            return None
        try:
            number = as_number(typed.replace("–", "-"))  # a phone may offer a dash for a minus sign
        except BadValue:
            raise FormError(field, phrases.UNCLEAR_COMMA(typed=typed)) from None
        if number is None or not low <= number <= high:
            raise FormError(field, phrases.BAD_NUMBER(low=low, high=high))
        return number


def put(section: dict[str, Any], key: str, value: Any, *, is_changed: bool = True) -> None:
    """None takes the key out. A value that means the same as before keeps the spelling that it has in the file."""
    if is_changed and value is None:
        section.pop(key, None)
    elif is_changed:
        section[key] = value


def section_of(parent: dict[str, Any], key: str) -> dict[str, Any]:
    """Makes a section of `key: true`, of `key: false` and of a key that is missing."""
    if not isinstance(parent.get(key), dict):
        parent[key] = {}
    found: dict[str, Any] = parent[key]
    return found


def list_of(parent: dict[str, Any], key: str) -> list[Any]:
    """Makes a list of a single entry, and of a key that is missing."""
    if not isinstance(parent.get(key), list):
        parent[key] = [] if parent.get(key) is None else [parent[key]]
    found: list[Any] = parent[key]
    return found


def minutes(count: float | None) -> str | None:
    return None if count is None else f"{count:g}m"

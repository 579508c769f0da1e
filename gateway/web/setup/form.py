"""Reads what somebody typed into a form, and checks it by the config's own rules."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from aiohttp import web

from gateway.errors import BadInput
from gateway.profiles.values import BadValue, as_number
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web import forms

if TYPE_CHECKING:
    from typing_extensions import TypeForm

T = TypeVar("T")

_LARGEST_NUMBER = 100_000


@dataclass(frozen=True)
class Rejection:
    """The reason why a form was not accepted. A job returns it, and the screen is shown again with it."""

    mistake: Text | None
    field: str | None = None
    is_stale: bool = False  # The config file has changed since the form was shown.
    doubts: Sequence[Text] = ()  # The form has no mistake, but is saved only when these are confirmed.


class FormError(BadInput):
    """A mistake in one field, or in the form as a whole if `field` is None."""

    def __init__(self, field: str | None, mistake: Text) -> None:
        super().__init__(mistake)
        self.rejection = Rejection(mistake, field)


@dataclass(frozen=True)
class Form:
    """The fields of a form that was sent. A method that checks a field raises `FormError`, and is for jobs only."""

    fields: Mapping[str, Sequence[str]] = dataclasses.field(repr=False)

    def all(self, field: str) -> list[str]:
        return list(self.fields.get(field, ()))

    def has(self, field: str) -> bool:
        """Says whether the field was sent, which for a checkbox means that it is ticked."""
        return field in self.fields

    def has_box(self, field: str) -> bool:
        """Says whether the form had this checkbox, ticked or not."""
        return self.has(field) or field in self.all("boxes")

    @property
    def is_confirmed(self) -> bool:
        """Says whether the person has seen the doubts about this very form, and wants it saved."""
        return self.has("save_anyway")

    def exact(self, field: str) -> str:
        """Returns the field exactly as it was typed, as a password needs it."""
        values = self.all(field)
        return values[0] if values else ""

    def text(self, field: str) -> str:
        return self.exact(field).strip()

    def checked(self, field: str, config_type: "TypeForm[T]", mistake: Text) -> T:
        """Returns the field as one of the config's types, such as `WebAddress` or `TcpPort`."""
        return checked_value(config_type, self.text(field), field, mistake)

    def optional(self, field: str, config_type: "TypeForm[T]", mistake: Text) -> T | None:
        """Checks the field as `checked` does, but returns None if it is empty."""
        return self.checked(field, config_type, mistake) if self.text(field) else None

    def name(self, field: str) -> str:
        from gateway.config.fields import Name

        return self.checked(field, Name, phrases.BAD_NAME())

    def choice(self, field: str, options: Sequence[T]) -> T:
        for option in options:
            if str(option) == self.text(field):
                return option
        raise FormError(field, phrases.NOT_OFFERED())

    def number(self, field: str, low: float = -_LARGEST_NUMBER, high: float = _LARGEST_NUMBER) -> float | None:
        """Returns the number in the field, or None if it is empty."""
        typed = self.text(field)
        if not typed:
            return None
        try:
            number = as_number(typed.replace("–", "-"))  # A phone may offer a dash for a minus sign.
        except BadValue:
            raise FormError(field, phrases.UNCLEAR_COMMA(typed=typed)) from None
        if number is None or not low <= number <= high:
            raise FormError(field, phrases.BAD_NUMBER(low=low, high=high))
        return number


def sent_form(request: web.Request) -> Form:
    fields = forms.form(request)
    return Form({name: fields.getall(name) for name in fields if name != "csrf"})


def checked_value(config_type: "TypeForm[T]", value: object, field: str, mistake: Text) -> T:
    """Checks a value, or a whole section that is made of several fields. Any mistake is reported at `field`."""
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(config_type).validate_python(value)
    except ValidationError:
        raise FormError(field, mistake) from None

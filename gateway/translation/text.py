"""A text is an id with arguments. It is plain JSON, so it can be stored, compared and sent to another process."""

from dataclasses import dataclass
from typing import Any, TypedDict


class Text(TypedDict):
    """The id of a phrase or of a profile's name, with the values for its placeholders."""

    id: str
    args: dict[str, Any]  # Each phrase's placeholders decide the types.


LOADED_PHRASES: dict[str, "Phrase"] = {}


@dataclass(frozen=True)
class Phrase:
    """The English of a text, and of what to do about it. `Translator` explains the placeholders.

    With a `plural`, the argument `count` chooses the form.
    """

    id: str
    english: str
    fix: str = ""
    plural: str = ""

    def __post_init__(self) -> None:
        if LOADED_PHRASES.setdefault(self.id, self) != self:
            raise ValueError(f"two phrases have the id {self.id}")

    def __call__(self, **args: object) -> Text:
        return {"id": self.id, "args": args}

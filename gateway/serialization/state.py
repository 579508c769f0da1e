"""Declares state that outlives the process, such as the list of problems.

Each kind of state is a dictionary from a name to a value. Its model is a TypedDict, a NamedTuple or a plain type, and
every value is checked against it at load. The model is part of the database's format: its field names and tuple
positions never change. Add a field only as an optional one, and keep an earlier shape as a member of a union.
"""

from collections.abc import Callable, MutableMapping
from dataclasses import dataclass
from typing import Annotated, Generic, Protocol, TypeVar

from gateway.translation.text import Text
from gateway.translation.translator import english

T = TypeVar("T")

_YEAR_3000 = 32_503_680_000


def is_plausible_time(seconds: float) -> bool:
    """Accepts what can be shown as a date or a duration. NaN fails the comparison too."""
    return abs(seconds) < _YEAR_3000


def can_be_worded(text: Text) -> bool:
    try:
        english(text)
    except (ValueError, TypeError, LookupError, OverflowError, OSError):
        return False
    return True


Timestamp = Annotated[float, is_plausible_time]
Seconds = Annotated[float, is_plausible_time]
StoredText = Annotated[Text, can_be_worded]


@dataclass(frozen=True)
class StateKind(Generic[T]):
    """One kind of stored state. Its name is in the database, so it never changes."""

    name: str
    model: object  # The type T again, because the check at load needs it as a value.
    fits_name: Callable[[T, str], bool] | None = None  # This checks a value that also says what its name is.


class State(MutableMapping[str, T]):
    """The values of one kind, by name. A value is replaced whole, never changed in place."""

    has_lost_values = False  # A stored value could not be read in this run, and was set aside.

    def put_lazily(self, name: str, value: T) -> None:
        """Stores the value along with the next write, without causing a write of its own."""
        self[name] = value

    def is_saved(self, name: str) -> bool:
        """Returns whether the present value, or its absence, would survive a power cut."""
        return False


class OpenState(Protocol):
    """Gives the values of a kind. A component is handed this function, and opens the kinds that it declares."""

    def __call__(self, kind: StateKind[T], /) -> State[T]: ...


class MemoryState(dict[str, T], State[T]):
    """State that is forgotten when the process ends."""


def in_memory(kind: StateKind[T], /) -> State[T]:
    return MemoryState()

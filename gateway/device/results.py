"""The outcomes of commands."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from gateway.notation import utc_iso
from gateway.profiles.values import Value

if TYPE_CHECKING:  # The page reads results, and must not load the profiles.
    from gateway.profiles.point import Point

Error = Literal[
    "unknown_key",
    "read_only",
    "not_allowed",
    "invalid_value",
    "out_of_range",
    "offline",
    "wrong_model",
    "rejected",
    "not_confirmed",
    "superseded",
    "expired",
    "busy",
    "swapped",
    "retained",
    "not_stored",
]
Source = Literal["mqtt", "page", "command_line", "timer"]
_SOURCE_NAMES: dict[Source, str] = {"mqtt": "MQTT", "page": "page", "command_line": "command line", "timer": "timer"}


class Origin(NamedTuple):
    """Who has sent a command, by which way, and for how long it is meant."""

    source: Source
    by: str | None = None
    seconds: float | None = None  # A timer undoes the command after this time.

    def __str__(self) -> str:
        name = _SOURCE_NAMES[self.source]
        return f"{name} ({self.by})" if self.by else name


class CommandRefused(Exception):
    """The reason why a key of a command was not carried out. `error` is the code that programs read."""

    def __init__(self, error: Error, message: str) -> None:
        super().__init__(message)
        self.error = error


@dataclass(frozen=True, slots=True)
class CommandResult:
    """The outcome for one key of a command: the confirmed value, or an error with its message."""

    key: str | None
    value: Value = None
    error: Error | None = None
    message: str = ""
    back_to: Value = None  # A timer sets this value again at the time `until`.
    until: float | None = None

    @classmethod
    def refusing(cls, key: str | None, refused: CommandRefused) -> "CommandResult":
        return cls(key, error=refused.error, message=str(refused))

    def as_json(self) -> dict[str, object]:
        """Returns the payload of the `result` topic."""
        timer = {"back_to": self.back_to, "until": utc_iso(self.until)} if self.until else {}
        if self.error:
            return {"key": self.key, "ok": False, "error": self.error, "message": self.message, **timer}
        caution = {"message": self.message} if self.message else {}
        return {"key": self.key, "ok": True, "value": self.value, **timer, **caution}


@dataclass(frozen=True, slots=True)
class Write:
    """A write that went onto the line, whatever came of it."""

    point: "Point"
    old: Value
    new: Value
    origin: Origin
    error: Error | None

    def __str__(self) -> str:
        old = "unknown" if self.old is None else self.point.label(self.old)
        outcome = f" ({self.error.replace('_', ' ')})" if self.error else ""
        return f"{self.point.key} from {old} to {self.point.label(self.new)}, by {self.origin}{outcome}"

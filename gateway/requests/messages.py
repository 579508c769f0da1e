"""Every request that the command line or the page can send to the daemon, each with the type of its reply.

`service.router` has the table of their handlers. A request fails in one way: it raises `Failure`, whose message names
the cause and the fix. The page imports this module, so nothing here may load pydantic.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar, get_args

from gateway.alarms.coverage.links import MissingLink
from gateway.alarms.problems.problem import Pause, Problem, TokenOutcome
from gateway.bus.timing import Parity
from gateway.bus.trace import Chunk
from gateway.device.info import DeviceInfo
from gateway.device.results import CommandResult
from gateway.profiles.values import Access, Value
from gateway.requests.page_feed import FeedMessage
from gateway.translation.text import Text

R = TypeVar("R")


class Request(Generic[R]):
    """The base of all requests. `R` is the type of the reply, or of each reply if there are several."""

    reply_type: ClassVar[object]
    __orig_bases__: ClassVar[tuple[Any, ...]]

    def __init_subclass__(cls) -> None:
        (cls.reply_type,) = get_args(cls.__orig_bases__[0])


# Requests about one controller. An `address` is on the line whose socket the request came through.


@dataclass(frozen=True)
class ControllerState:
    info: DeviceInfo
    access: Access
    values: dict[str, Value]
    is_sister_model: bool
    problems: list[Problem]
    is_from_service: bool  # A command that holds the line itself does not know the gateway's own alarms.


@dataclass(frozen=True)
class ReadController(Request[ControllerState]):
    """Reads a controller whole."""

    address: int


@dataclass(frozen=True)
class ReadValue(Request[Value]):
    """Reads one value of a controller ahead of its turn. A controller that does not give it has none."""

    controller: str
    key: str


@dataclass(frozen=True)
class WriteValues(Request[CommandResult]):
    """Writes to a controller, and replies once for each value."""

    controller: int | str  # This is its address, or from the page its topic level.
    values: Mapping[str, Value]
    model: str | None = None  # Nothing is written if the controller has become another model.
    by: str | None = None  # The page names its user. The peer of a socket is known by itself.
    duration: str | None = None  # A timer sets the values back after this time.


@dataclass(frozen=True)
class ConfirmController(Request[list[str]]):
    """Takes a controller's settings as right after a suspected swap, and replies with the names of those confirmed."""

    address: int


class ChangedSetting(NamedTuple):
    key: str
    approved: Value
    current: Value
    is_restorable: bool  # The gateway may write it back, if the device's `access` allows that.


@dataclass(frozen=True)
class SettingsReview:
    """What approving a controller's settings would do."""

    changes: Sequence[ChangedSetting] = ()
    is_unsafe: bool = False  # One of the changes defeats the approved limits.
    has_new_parameter: bool = False
    limits: Sequence[Text] = ()  # These are in force.
    limits_if_approved: Sequence[Text] = ()
    doubts: Sequence[Text] = ()  # A fixed limit would not go with the approved setpoint.
    approved_by: str | None = None  # These two are None if the settings are as they were first read.
    approved_at: float | None = None


@dataclass(frozen=True)
class ReviewSettings(Request[SettingsReview]):
    """Compares a controller's settings with the approved ones. It changes nothing."""

    controller: str
    planned: Mapping[str, Value] | None = None  # With these, only they are compared, as if they had been written.


@dataclass(frozen=True)
class SettingsApproved:
    changes: list[Text]
    limits: list[Text]  # These are in force afterwards.
    doubts: list[Text]  # A fixed limit does not go with the approved setpoint.
    waiting_until: float | None  # The room is not inside them yet, and has until this time.


@dataclass(frozen=True)
class ApproveSettings(Request[SettingsApproved]):
    """Reads a controller afresh, and approves its settings."""

    controller: int | str
    by: str | None = None
    note: str | None = None
    only: Mapping[str, Value] | None = None  # The person has seen just these values, and approves no others.


@dataclass(frozen=True)
class SampleController(Request[dict[str, Value]]):
    """Reads a controller that is not in the config yet. A silent one gives no values."""

    address: int
    model: str


# Requests about one line.


@dataclass(frozen=True)
class Health:
    """The state of the daemon's own parts."""

    stuck: list[str]  # These lines make no progress.
    is_broker_connected: bool
    broker_problem: Text | None
    is_storage_working: bool
    queued_events: int


@dataclass(frozen=True)
class LineStatus:
    baud: int
    parity: Parity
    is_stuck: bool
    health: Health | None  # A command that holds the line itself has none.
    problems: list[Problem]  # These are the gateway's own.


@dataclass(frozen=True)
class GetLineStatus(Request[LineStatus]):
    """Asks whether a line makes progress, and how the daemon is."""


FindingLevel = Literal["ok", "warning", "fault"]


class Finding(NamedTuple):
    """One result of the check-up."""

    level: FindingLevel
    text: Text  # The text has the fix too.
    device: str | None = None  # This topic level is None for the host and the line.
    subject: str | None = None  # This is the name of the controller or the line.
    setting: str | None = None  # The finding is mended on this screen of the settings.
    alarms_in_doubt: bool = False  # The finding is no fault, but an alarm may reach nobody.
    keeps_case: bool = False  # The text is a profile's own, and may begin with a code like tdo.
    can_be_approved: bool = False  # The finding is mended by approving the device's settings.


@dataclass(frozen=True)
class ExamineLine(Request[list[Finding]]):
    """Checks a line and some of its controllers. It only reads."""

    addresses: Sequence[int]


@dataclass(frozen=True)
class CaptureLine(Request[list[Chunk]]):
    """Replies with batches of the bytes that cross a line. Their times are times of day."""

    with_kept: bool  # The capture begins with the last frames, which the line keeps.
    seconds: float | None  # With None, it ends once every controller has been read.
    line: str | None = None  # The page names the line, since it has no socket of a line.


@dataclass(frozen=True)
class AddressTried:
    address: int


@dataclass(frozen=True)
class LineIsNoisy:
    """The scan has given up, because too many replies in a row were garbled."""


@dataclass(frozen=True)
class AddressClash:
    """Two controllers answer at this address."""

    address: int


@dataclass(frozen=True)
class ControllerFound:
    address: int
    identity: dict[str, str] | None  # This has the vendor, product and revision, if the controller tells them.
    pause: float | None  # The controller needs so many seconds of silence before a request.


ScanReport = AddressTried | LineIsNoisy | AddressClash | ControllerFound


@dataclass(frozen=True)
class ScanLine(Request[ScanReport]):
    """Looks for controllers, and replies as it goes. It only reads."""

    addresses: Sequence[int]
    thorough: bool


# Requests about alarms. `by` is a person's name; without one, the user behind the socket is named.


@dataclass(frozen=True)
class Acknowledge(Request[list[Problem]]):
    """Acknowledges the active problems that match. Each field that is None matches all."""

    device: str | None = None
    key: str | None = None
    alarm: str | None = None  # This is the id of the event that raised the alarm.
    by: str | None = None
    note: str | None = None
    duration: str | None = None  # The acknowledgement holds for so long, in place of the config's `snooze`.


@dataclass(frozen=True)
class NoteRecordedAlarm(Request[None]):
    """Adds a note to an alarm that is over, however old it is."""

    device: str | None
    alarm: str
    by: str | None
    note: str | None


@dataclass(frozen=True)
class PauseRoom(Request[Pause]):
    """Pauses a room's messages, and replies with the pause. A duration of 0 ends a pause."""

    device: str
    duration: str | None  # None puts the room out of use.
    by: str | None = None
    note: str | None = None


@dataclass(frozen=True)
class TokenAlarms:
    recipient: str
    language: str  # The token's recipient reads this language.
    problems: list[Problem]
    can_acknowledge: bool  # One of the alarms has not been acknowledged since the token was made.


@dataclass(frozen=True)
class ReadToken(Request[TokenAlarms]):
    """Looks up the alarms of a notification's link. It changes nothing."""

    token: str


@dataclass(frozen=True)
class AcknowledgeByToken(Request[TokenOutcome]):
    """Acknowledges the alarms of a notification's link. One that was acknowledged since gets only the note."""

    token: str
    note: str | None
    by: str | None = None  # A user who is logged in is named in the recipient's place.


# Requests about the daemon itself.


class MeasurementStatus(NamedTuple):
    key: str
    title: Text
    value: float | None
    unit: str | None
    shown: Text
    above: float | None  # These three are the gateway's own limits.
    below: float | None
    limits: Text | None


class RoomStatus(NamedTuple):
    slug: str
    name: str
    model: str | None
    online: bool
    measurements: list[MeasurementStatus]
    missing: list[MissingLink]


@dataclass(frozen=True)
class SiteSummary:
    rooms: list[RoomStatus]
    problems: list[Problem]


@dataclass(frozen=True)
class GetSiteSummary(Request[SiteSummary]):
    """Asks how every room is, and whether it is guarded."""


@dataclass(frozen=True)
class ConfigEdit:
    """Says that a user has changed the config on the page, from one revision of its file to another."""

    by: str
    old_revision: str
    new_revision: str


@dataclass(frozen=True)
class Reload(Request[None]):
    """Has the daemon reload its config, once the browser has arrived at the page that waits for that."""

    upload: Path | None = None  # This backup is restored first.
    edit: ConfigEdit | None = None


@dataclass(frozen=True)
class ReloadState:
    is_reloading: bool
    refusal: Text | None  # This says why the last reload was not done.


@dataclass(frozen=True)
class GetReloadState(Request[ReloadState]):
    """Asking also tells the daemon that the browser has arrived, so that a reload can begin."""


@dataclass(frozen=True)
class WatchSite(Request[FeedMessage]):
    """Replies with the page's settings, and then for ever with rounds of what has changed."""

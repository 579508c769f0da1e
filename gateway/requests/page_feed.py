"""Declares the replies to `WatchSite`, with which the daemon keeps the page's process up to date.

`PageSettings` comes first. Then a round follows twice a second: the updates for what has changed, and at its end a
`SiteStatus`. The replies are dataclasses, so that their class tells them apart. Their parts are tuples, which are
cheaper to send, since a round may describe 124 controllers.

`service.page_feed` sends the replies, and `web.site_view` collects them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gateway.alarms.coverage.links import MissingLink
from gateway.alarms.problems.problem import Problem
from gateway.bus.timing import Parity
from gateway.device.info import PointInfo
from gateway.profiles.values import Access, Value
from gateway.records.report.source import ReportSource
from gateway.translation.text import Text
from gateway.translation.translator import Vocabulary


@dataclass(frozen=True)
class PageSettings:
    """The part of the config that the page needs. It holds until the page's process ends."""

    host: str
    port: int
    password: str | None = field(repr=False)
    allowed_hosts: Sequence[str]
    url: str | None
    title: str
    language: str
    config_path: Path
    database: Path
    vocabulary: Vocabulary
    source: ReportSource | None  # None means that no records are kept.


class PointDescription(PointInfo):
    """A point's entry in `info`, and what else the page needs to show it."""

    title: Text
    access: Access  # A device needs this level for the point to be writable.
    rare: bool
    states: tuple[str, str] | None  # These are the profile's own names for off and on.
    decimals: int  # This is 0 unless the point is a number.
    set_while: str | None  # A clock can be set only while this other point is on.


class ControllerDescription(NamedTuple):
    """The facts about a controller that seldom change. The fields with a default are known once it has answered."""

    name: str
    model: str | None
    product: str | None
    revision: str | None
    line: str
    address: int
    access: Access
    names: Mapping[str, str]  # The config gives these names to some of its points, by key.
    points: dict[str, PointDescription]
    headline: Sequence[str] = ()  # These are the keys of its main readings.
    kind: str = ""  # This is the name of its profile.
    standby: str | None = None  # This is the key of its stand-by switch.


@dataclass(frozen=True)
class ControllerUpdate:
    """All the values of a controller of which something has changed. An offline one has the last that it gave."""

    slug: str
    values: dict[str, Value]
    description: ControllerDescription | None = None  # None means that the last description still holds.


class RequestCounts(NamedTuple):
    """The requests to one address since the gateway's start."""

    requests: int
    timeouts: int
    bad_frames: int


@dataclass(frozen=True)
class LineStatsUpdate:
    """A line's newest figures."""

    line: str
    load: float  # The line was in use for this share of the last minute.
    addresses: dict[str, RequestCounts]


@dataclass(frozen=True)
class ProblemsUpdate:
    """All the active problems."""

    problems: Sequence[Problem]
    details: dict[str, list[Text]]  # These sentences give each problem's circumstances, by its id.


class LimitInForce(NamedTuple):
    """The limits of one measurement. A side that is None is not guarded."""

    point: str
    above: float | None
    below: float | None
    delay: float
    outside_since: float | None
    waiting_until: float | None  # The room may be on its way to a newly approved limit until this time.


class PauseInForce(NamedTuple):
    """A pause of a room's messages."""

    by: str
    note: str | None
    until: float | None  # None means that it lasts until the room is back in use.
    is_out_of_use: bool


class TimerInForce(NamedTuple):
    """A value that the gateway will set back."""

    key: str
    value: Value
    back_to: Value
    until: float
    by: str | None


class ControllerStatus(NamedTuple):
    """The part of a controller's state that is sent in every round."""

    online: bool
    age: float | None  # So many seconds have passed since its last reply.
    read_at: float | None  # If it is offline, its main value was last read at this time.
    limits: list[LimitInForce]
    door_open_since: float | None
    pause: PauseInForce | None
    missing: list[MissingLink]  # A room is guarded if no link is missing.
    timers: Sequence[TimerInForce] = ()


class LineOverview(NamedTuple):
    """A line's settings, and the status of what is on it."""

    name: str
    port: str
    baud: int
    parity: Parity
    stop_bits: int
    problem: Text | None
    controllers: dict[str, ControllerStatus]  # The keys are topic levels, in the order of the config.


@dataclass(frozen=True)
class SiteStatus:
    """The end of a round. Every controller and every line that it names has had an update before."""

    lines: Sequence[LineOverview] = ()
    stuck_lines: Sequence[str] = ()
    is_broker_connected: bool = False
    is_storage_working: bool = True
    queued_events: int = 0
    longest_note: int = 0  # A note on an alarm or a pause may have so many characters.


SiteUpdate = ControllerUpdate | SiteStatus | LineStatsUpdate | ProblemsUpdate
FeedMessage = SiteUpdate | PageSettings

"""The page's copy of the state of the site, which the daemon's feed keeps up to date."""

import asyncio
import contextlib
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, assert_never, get_args

from gateway.alarms.coverage.links import AT_THE_ROOM, MissingLink, is_guarded
from gateway.alarms.problems.problem import NOTIFY_TARGET, Level, Problem, temperature_matter
from gateway.profiles.values import Value
from gateway.requests.page_feed import (
    ControllerDescription,
    ControllerUpdate,
    LimitInForce,
    LineStatsUpdate,
    PauseInForce,
    PointDescription,
    ProblemsUpdate,
    SiteStatus,
    SiteUpdate,
    TimerInForce,
)
from gateway.system.tasks import wait_for_event
from gateway.translation.phrases import common
from gateway.translation.phrases.page import MOMENT
from gateway.translation.text import Text
from gateway.translation.translator import spell_choice
from gateway.users.accounts import Role
from gateway.web.matters import Matter, matters_of

STALE_AFTER = 5.0

# A room's colour shows one of these. The most urgent comes first.
RoomCondition = Literal["alarm", "outside", "unguarded", "warning", "unknown", "paused", "fine", "unused"]
CONDITIONS: tuple[RoomCondition, ...] = get_args(RoomCondition)


@dataclass(frozen=True)
class ControllerView:
    """One controller, as the templates show it."""

    slug: str
    description: ControllerDescription
    last_values: Mapping[str, Value]  # An offline controller keeps the last values that it gave.
    online: bool
    age: float | None  # So many seconds have passed since its last reply.
    read_at: float | None  # If it is offline, its main value was last read at this time.
    limits: list[LimitInForce]
    door_open_since: float | None
    pause: PauseInForce | None
    missing: list[MissingLink]
    timers: Sequence[TimerInForce]
    matters: list[Matter]

    @property
    def name(self) -> str:
        return self.description.name

    @property
    def points(self) -> Mapping[str, PointDescription]:
        return self.description.points

    @property
    def values(self) -> Mapping[str, Value]:
        """The present values. An offline controller has none."""
        return self.last_values if self.online else {}

    @property
    def condition(self) -> RoomCondition:
        levels = {matter.level for matter in self.matters}
        if "alarm" in levels:
            return "alarm"
        if self.pause and self.pause.is_out_of_use:
            return "unused"
        if self.delayed or self.waiting:
            return "outside"
        if any(each.state == "broken" and each.link != "pause" for each in self.missing):
            return "unguarded"
        if "warning" in levels:
            return "warning"
        if any(each.state == "pending" for each in self.missing):
            return "unknown"
        return "paused" if self.guarded is False else "fine"

    @property
    def is_connecting(self) -> bool:
        """The controller has neither answered nor been given up since the gateway's start or reload."""
        return any(each.link == "temperature" and each.state == "pending" for each in self.missing)

    @property
    def guarded(self) -> bool | None:
        return is_guarded(self.missing)

    @property
    def own_missing_links(self) -> list[MissingLink]:
        """The broken links at the room itself that no problem and no pause shows already."""
        unlisted = (each for each in self.missing if each.state == "broken" and not each.is_listed)
        return [each for each in unlisted if each.link in AT_THE_ROOM]

    @property
    def delayed(self) -> list[LimitInForce]:
        """The limits that are passed, while their alarm's delay is still running."""
        if self.pause and self.pause.is_out_of_use:
            return []
        alarmed = {matter.first.condition.measurement for matter in self.matters if _is_about_a_limit(matter)}
        return [limit for limit in self.limits if limit.outside_since and limit.point not in alarmed]

    @property
    def waiting(self) -> list[LimitInForce]:
        """The newly approved limits that the room is on its way to."""
        return [limit for limit in self.limits if limit.waiting_until and not limit.outside_since]

    @property
    def headline(self) -> list[str]:
        """The keys of the main readings."""
        return [key for key in self.description.headline if key in self.points]

    @property
    def is_a_room(self) -> bool:
        """A room's main reading needs no name, unlike a logger's channels or a valve's figures."""
        return self.description.standby is not None

    @property
    def rare(self) -> list[str]:
        """The keys of the inputs and outputs that the page folds away."""
        return [key for key in self.group("switches", "status") if self.points[key]["rare"]]

    def writable_by(self, role: Role | None) -> list[str]:
        """Returns the keys that a role may write, within the device's own `access`.

        An operator has only what MQTT's `operate` allows.
        """
        points = {key: point for key, point in self.points.items() if point["writable"]}
        if role == "operator":
            return [
                key for key, point in points.items() if point["access"] == "operate" and point["group"] != "parameters"
            ]
        return list(points) if role == "installer" else []

    def group(self, *groups: str) -> list[str]:
        """Returns the keys of the points in these groups."""
        return [key for key, point in self.points.items() if point["group"] in groups and key != "alarm"]

    def title(self, key: str) -> Text:
        point = self.points.get(key)
        return point["title"] if point else common.VERBATIM(words=key)

    def label(self, key: str) -> Text:
        """Words a point's present value."""
        return self.spell(key, self.values.get(key))

    def last_label(self, key: str) -> Text | None:
        """Words the last value that a point had, if it had one."""
        value = self.last_values.get(key)
        return None if value is None else self.spell(key, value)

    def spell(self, key: str, value: Value) -> Text:
        """Words any value of a point, also one that it does not have yet."""
        point = self.points.get(key)
        if value is None:
            return common.NO_READING()
        if isinstance(value, bool):
            return _switch_text(point, value)
        if isinstance(value, str):
            return _string_text(point, value)
        return _number_text(point, value)


def _switch_text(point: PointDescription | None, is_on: bool) -> Text:
    if point and point["states"]:
        return common.TERM(english=point["states"][is_on])
    return common.ON() if is_on else common.OFF()


def _string_text(point: PointDescription | None, value: str) -> Text:
    if point and point["type"] == "clock":
        with contextlib.suppress(ValueError, OverflowError):  # A form may hold any text, such as "now".
            return MOMENT(time=datetime.fromisoformat(value).timestamp())
    if point and "options" in point:
        return common.TERM(english=spell_choice(value))
    return common.VERBATIM(words=value)


def _number_text(point: PointDescription | None, value: float) -> Text:
    decimals = point["decimals"] if point else 0
    number = f"{value:.{decimals}f}" if isinstance(value, float) else str(value)
    if point and "unit" in point:
        return common.QUANTITY(value=number, unit=point["unit"])
    return common.NUMBER(value=number)


def _is_about_a_limit(matter: Matter) -> bool:
    condition = matter.first.condition
    point = condition.measurement or ""
    sides = temperature_matter(point, "above"), temperature_matter(point, "below")
    return matter.level == "alarm" and condition.matter in sides


class SiteView:
    """Collects the daemon's updates into the state of the whole site."""

    def __init__(self) -> None:
        self.site = SiteStatus()
        self.problems: Sequence[Problem] = []
        self.matters: list[Matter] = []
        self.details: dict[str, list[Text]] = {}  # The key is a problem's id.
        self.stats: dict[str, LineStatsUpdate] = {}  # The key is a line's name.
        self._descriptions: dict[str, ControllerDescription] = {}
        self._values: dict[str, dict[str, Value]] = {}
        self._shared_points: dict[str, PointDescription] = {}  # This has the last description of each key.
        self._round_ended_at = time.monotonic()
        self._round_ended = asyncio.Event()

    def apply(self, update: SiteUpdate) -> None:
        match update:
            case ControllerUpdate():
                self._values[update.slug] = update.values
                if update.description:
                    self._share_points(update.description.points)
                    self._descriptions[update.slug] = update.description
            case LineStatsUpdate():
                self.stats[update.line] = update
            case ProblemsUpdate():
                self.problems = update.problems
                self.details = update.details
                self.matters = matters_of(update.problems, update.details)
            case SiteStatus():
                self.site = update
                self._round_ended_at = time.monotonic()
                self._round_ended.set()
            case _:
                assert_never(update)

    @property
    def is_stale(self) -> bool:
        return self.silent_for > STALE_AFTER

    @property
    def silent_for(self) -> float:
        """The seconds since the daemon's last round."""
        return time.monotonic() - self._round_ended_at

    def count(self, level: Level) -> int:
        return sum(matter.level == level for matter in self.matters)

    def own_warnings(self, key: str, number: int | None = None) -> list[Problem]:
        """Returns the gateway's own problems with this key. With a `number`, only those of that recipient or report."""
        own = [each for each in self.problems if not each.device and each.condition.key == key]
        return [each for each in own if number is None or (each.condition.part or "").split(".")[0] == str(number)]

    def recipient_warnings(self, number: int) -> list[Problem]:
        return self.own_warnings(f"{NOTIFY_TARGET}_{number}")

    def controllers(self) -> dict[str, ControllerView]:
        """Returns the controllers by topic level, in the order of the config."""
        matters: dict[str | None, list[Matter]] = {}
        for matter in self.matters:
            matters.setdefault(matter.device, []).append(matter)
        return {
            slug: ControllerView(
                slug=slug,
                description=self._descriptions[slug],
                last_values=self._values[slug],
                online=status.online,
                age=status.age,
                read_at=status.read_at,
                limits=status.limits,
                door_open_since=status.door_open_since if status.online else None,
                pause=status.pause,
                missing=status.missing,
                timers=status.timers,
                matters=matters.get(slug, []),
            )
            for line in self.site.lines
            for slug, status in line.controllers.items()
        }

    def set_value(self, slug: str, key: str, value: Value) -> None:
        """Takes a value that was just written or read, so that the next page need not wait for the next round."""
        self._values[slug][key] = value

    async def wait_for_round(self, timeout: float) -> None:
        """Waits for the end of the daemon's next round."""
        self._round_ended.clear()
        await wait_for_event(self._round_ended, timeout)

    def _share_points(self, points: dict[str, PointDescription]) -> None:
        """Replaces each description by an equal one that is already known.

        Controllers of one model describe most points alike, so one copy of each saves megabytes.
        """
        for key, point in points.items():
            if self._shared_points.get(key) != point:
                self._shared_points[key] = point
            points[key] = self._shared_points[key]

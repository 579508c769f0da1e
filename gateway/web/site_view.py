"""How the site stands, as the daemon last said."""

import asyncio
import contextlib
import time
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from gateway.alarms.problems.problem import Problem, temperature_matter
from gateway.serialization.codec import decode
from gateway.system.tasks import wait_for_event
from gateway.translation.phrases import common
from gateway.translation.phrases.page import MOMENT
from gateway.translation.text import Text
from gateway.translation.translator import spell_choice
from gateway.users.accounts import Role
from gateway.web.matters import Matter, matters_of
from gateway.web.untyped import Json

STALE_AFTER = 5.0

# What a room's colour can stand for, the most urgent first.
CONDITIONS = ("alarm", "outside", "warning", "unknown", "paused", "fine")


@dataclass(frozen=True)
class ControllerView:
    slug: str
    about: Json  # as in `info`, with its values and the texts of its points
    online: bool
    age: float | None  # seconds since its last reply
    read_at: float | None  # when its main value was last read, if it is offline
    limits: list[Json]  # those that hold now
    door: Json | None
    pause: Json | None
    matters: list[Matter]  # its part of the site's list

    @property
    def name(self) -> str:
        return str(self.about["name"])

    @property
    def points(self) -> dict[str, Json]:
        return dict(self.about["points"])

    @property
    def values(self) -> Json:
        return dict(self.about["values"]) if self.online else {}

    @property
    def condition(self) -> str:
        levels = {matter.level for matter in self.matters}
        holds = {
            "alarm": "alarm" in levels,
            "outside": bool(self.delayed),
            "warning": "warning" in levels,
            "unknown": not self.online or any(self.values.get(limit["point"]) is None for limit in self.limits),
            "paused": self.pause is not None,
        }
        return next(condition for condition in CONDITIONS if holds.get(condition, True))

    @property
    def delayed(self) -> list[Json]:
        """The limits that are passed, while their alarm's delay is still running."""
        alarmed = {matter.first.condition.measurement for matter in self.matters if _is_about_a_limit(matter)}
        return [limit for limit in self.limits if limit["outside_since"] and limit["point"] not in alarmed]

    @property
    def door_open_since(self) -> float | None:
        return self.door["open_since"] if self.door and self.online else None

    @property
    def headline(self) -> list[str]:
        return [key for key in self.about["headline"] if key in self.about["points"]]

    @property
    def is_a_room(self) -> bool:
        """Then its main reading needs no name. A logger's channels and a valve's figures do."""
        return self.about["standby"] is not None

    @property
    def rare(self) -> list[str]:
        return [key for key in self.group("switches", "status") if self.about["points"][key]["rare"]]

    def writable_by(self, role: Role | None) -> list[str]:
        """Within the device's own `access`. An operator has only what MQTT's `operate` allows."""
        points = {key: point for key, point in self.about["points"].items() if point["writable"]}
        if role == "operator":
            return [
                key for key, point in points.items() if point["access"] == "operate" and point["group"] != "parameters"
            ]
        return list(points) if role == "installer" else []

    def group(self, *groups: str) -> list[str]:
        return [key for key, point in self.about["points"].items() if point["group"] in groups and key != "alarm"]

    def title(self, key: str) -> Text:
        point = self.about["points"].get(key)
        return point["title"] if point else common.VERBATIM(words=key)

    def label(self, key: str) -> Text:
        return self.spell(key, self.about["values"].get(key) if self.online else None)

    def last_label(self, key: str) -> Text | None:
        value = self.about["values"].get(key)
        return None if value is None else self.spell(key, value)

    def spell(self, key: str, value: Any) -> Text:
        """Any value of this point, also one that it does not have yet."""
        point = self.about["points"].get(key, {})
        if value is None:
            return common.NO_READING()
        if isinstance(value, bool):
            if states := point.get("states"):
                return common.TERM(english=states[value])
            return common.ON() if value else common.OFF()
        if point.get("type") == "clock":
            with contextlib.suppress(ValueError, OverflowError):  # a form may hold any text, such as "now"
                return MOMENT(time=datetime.fromisoformat(value).timestamp())
        if isinstance(value, str):
            return common.TERM(english=spell_choice(value)) if "options" in point else common.VERBATIM(words=value)
        number = f"{value:.{point.get('decimals', 0)}f}" if isinstance(value, float) else str(value)
        return common.QUANTITY(value=number, unit=point["unit"]) if "unit" in point else common.NUMBER(value=number)


def _is_about_a_limit(matter: Matter) -> bool:
    condition = matter.first.condition
    point = condition.measurement or ""
    sides = temperature_matter(point, "above"), temperature_matter(point, "below")
    return matter.level == "alarm" and condition.matter in sides


class SiteView:
    def __init__(self) -> None:
        self.site: Json = {"buses": [], "stuck": [], "broker": False, "storage": True, "queued_events": 0}
        self.problems: list[Problem] = []
        self.matters: list[Matter] = []
        self.details: dict[str, list[Text]] = {}  # by a problem's id
        self.stats: dict[str, Json] = {}
        self._devices: dict[str, Json] = {}
        self._points: dict[str, Json] = {}  # the last description of each key
        self._told_at = time.monotonic()
        self._round_ended = asyncio.Event()

    def take(self, update: Json) -> None:
        if "device" in update:
            self._share_points(update.get("points", {}))
            self._devices.setdefault(update["device"], {}).update(update)
        elif "problems" in update:
            self.problems = decode(list[Problem], update["problems"])
            self.details = update["details"]
            self.matters = matters_of(self.problems, self.details)
        elif "site" in update:
            self.site = update["site"]
            self._told_at = time.monotonic()
            self._round_ended.set()
        else:
            self.stats[update["bus"]] = update["stats"]

    @property
    def is_stale(self) -> bool:
        return self.silent_for > STALE_AFTER

    @property
    def silent_for(self) -> float:
        return time.monotonic() - self._told_at

    def count(self, level: str) -> int:
        return sum(matter.level == level for matter in self.matters)

    def controllers(self) -> dict[str, ControllerView]:
        """In the order of the config."""
        by_device: dict[str | None, list[Matter]] = {}
        for matter in self.matters:
            by_device.setdefault(matter.device, []).append(matter)
        return {
            slug: ControllerView(slug, self._devices[slug], **state, matters=by_device.get(slug, []))
            for bus in self.site["buses"]
            for slug, state in bus["devices"].items()
        }

    def confirmed(self, slug: str, key: str, value: Any) -> None:
        """The page after a write must not show the old value, though the daemon's next round is still to come."""
        self._devices[slug]["values"][key] = value

    async def renewed(self, timeout: float) -> None:
        """Waits for the end of the daemon's next round."""
        self._round_ended.clear()
        await wait_for_event(self._round_ended, timeout)

    def _share_points(self, points: dict[str, Json]) -> None:
        """Controllers of one model describe most points alike, so one copy of each saves megabytes."""
        for key, point in points.items():
            known = self._points.get(key)
            points[key] = self._points[key] = known if known and known == point else point

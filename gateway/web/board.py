"""How the site stands, as the daemon last said."""

import math
import time
from dataclasses import dataclass
from typing import Any

from gateway.profiles.values import spell

STALE_AFTER = 5.0

Json = dict[str, Any]


@dataclass(frozen=True)
class Controller:
    slug: str
    about: Json  # as in `info`, with its values
    online: bool
    problem: str | None
    age: float | None  # seconds since its last reply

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
    def alarms(self) -> list[Json]:
        values = self.about["values"]
        return [point for key, point in self.about["points"].items() if point.get("alarm") and values.get(key)]

    @property
    def headline(self) -> list[str]:
        return [key for key in self.about["headline"] if key in self.about["points"]]

    def group(self, *groups: str) -> list[str]:
        return [key for key, point in self.about["points"].items() if point["group"] in groups and key != "alarm"]

    def label(self, key: str) -> str:
        point, value = self.about["points"][key], self.about["values"].get(key)
        if value is None or not self.online:
            return "no reading"
        text = spell(value, point.get("decimals", 0)).replace("_", " ")
        return f"{text} {point['unit']}" if "unit" in point else text

    def alarm_limits(self, key: str) -> tuple[float, ...]:
        limits = (self.about["values"].get(limit) for limit in self.about["points"][key].get("alarm_limits", ()))
        return tuple(limit for limit in limits if limit is not None)


class Board:
    def __init__(self) -> None:
        self.site: Json = {"buses": [], "stuck": [], "broker": False, "storage": True, "queued_events": 0}
        self.stats: dict[str, Json] = {}
        self._devices: dict[str, Json] = {}
        self._told_at = -math.inf

    def take(self, news: Json) -> None:
        if "device" in news:
            self._devices.setdefault(news["device"], {}).update(news)
        elif "site" in news:
            self.site, self._told_at = news["site"], time.monotonic()
        else:
            self.stats[news["bus"]] = news["stats"]

    @property
    def is_stale(self) -> bool:
        return time.monotonic() - self._told_at > STALE_AFTER

    def controllers(self) -> dict[str, Controller]:
        """Those in alarm first, then those offline."""
        found = [
            Controller(slug, self._devices[slug], **state)
            for bus in self.site["buses"]
            for slug, state in bus["devices"].items()
        ]
        return {c.slug: c for c in sorted(found, key=lambda c: (not c.alarms, c.online))}

"""The config's recipients of messages and reports."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gateway.config import fields
from gateway.config.buses import DeviceConfig
from gateway.config.fields import File, JustItsUrl, Name
from gateway.config.locale import Language
from gateway.notation import quote, slug, suggest
from gateway.yamlfile.document import Where
from gateway.yamlfile.schema import AnyCase, Duration, Line, OneOrMore, YamlSection, lasting

MAX_TARGETS = 20
_DAY = 86400


def _hours(written: Any) -> tuple[int, int]:
    """From and until, in minutes of the day."""
    time = r"([01]?\d|2[0-4])(?:[:.]([0-5]\d))?"
    if not (match := re.fullmatch(rf"{time}\s*(?:-|–|to)\s*{time}", str(written).strip())):
        raise ValueError('must be two times of day, like "07:00-20:00"')
    start, end = (int(match[n]) * 60 + int(match[n + 1] or 0) for n in (1, 3))
    if start == end or start - end == 24 * 60 or max(start, end) > 24 * 60:
        raise ValueError("must be two different times from 00:00 to 24:00; for the whole day, remove it")
    return start, end


class TargetConfig(YamlSection):
    url: Line = Field(repr=False)
    level: Annotated[Literal["alarm", "warning"], AnyCase] = "alarm"
    name: Name | None = None
    after: Annotated[Duration, lasting(0, 7 * _DAY)] = 0
    devices: Annotated[tuple[Line, ...], OneOrMore] | None = None
    hours: Annotated[tuple[int, int], BeforeValidator(_hours)] | None = None
    language: Language | None = None

    def has_device(self, device: DeviceConfig) -> bool:
        return self.has_room(device.slug, device.name)

    def has_room(self, level: str, name: str) -> bool:
        return self.devices is None or any(_names(entry, level, name) for entry in self.devices)


def _names(entry: str, level: str, name: str) -> bool:
    return entry == name or slug(entry) in {level, slug(name)} - {""}


class HeartbeatConfig(YamlSection):
    url: fields.WebAddress = Field(repr=False)
    interval: Annotated[Duration, lasting(1, _DAY)] = 300


class NotifyConfig(YamlSection):
    urls: Annotated[tuple[Annotated[TargetConfig, JustItsUrl], ...], OneOrMore] = Field((), max_length=MAX_TARGETS)
    urls_file: File | None = None
    remind: Annotated[Duration, lasting(0, 7 * _DAY)] = 1800
    snooze: Annotated[Duration, lasting(1, 7 * _DAY)] = 7200
    heartbeat: Annotated[HeartbeatConfig, JustItsUrl] | None = None


def unknown_devices(notify: NotifyConfig | None, devices: Sequence[DeviceConfig]) -> Iterator[tuple[Where, str]]:
    """A misspelt room would otherwise keep its alarms from that recipient, without a word."""
    for number, target in enumerate(notify.urls if notify else ()):
        for entry in target.devices or ():
            if not any(_names(entry, device.slug, device.name) for device in devices):
                fix = suggest(slug(entry), (device.slug for device in devices)) if devices else "remove it"
                yield ("notify", "urls", number, "devices"), f"there is no device {quote(entry)}; {fix}"


class ReportConfig(YamlSection):
    url: Line = Field(repr=False)
    every: Annotated[Literal["day", "week", "month"], AnyCase] = "month"

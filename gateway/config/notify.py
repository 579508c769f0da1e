"""The config's recipients of messages and reports."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from gateway.config import fields
from gateway.config.buses import DeviceConfig
from gateway.config.fields import File, JustItsUrl, Name
from gateway.config.locale import Language
from gateway.notation import quote, slug, suggest
from gateway.yamlfile.document import Where
from gateway.yamlfile.schema import AnyCase, Duration, OneLine, OneOrMore, YamlSection, lasting

MAX_TARGETS = 20
_DAY = 86400


def _hours(written: object) -> tuple[int, int]:
    """Returns the start and the end of a span like "07:00-20:00", in minutes of the day."""
    time = r"([01]?\d|2[0-4])(?:[:.]([0-5]\d))?"
    if not (match := re.fullmatch(rf"{time}\s*(?:-|–|to)\s*{time}", str(written).strip())):
        raise ValueError('must be two times of day, like "07:00-20:00"')
    start = int(match[1]) * 60 + int(match[2] or 0)
    end = int(match[3]) * 60 + int(match[4] or 0)
    if start == end or start - end == 24 * 60 or max(start, end) > 24 * 60:
        raise ValueError("must be two different times from 00:00 to 24:00; for the whole day, remove it")
    return start, end


class TargetConfig(YamlSection):
    """One recipient of notifications, and which of them it gets."""

    url: OneLine = Field(repr=False)
    level: Annotated[Literal["alarm", "warning"], AnyCase] = "alarm"
    name: Name | None = None
    after: Annotated[Duration, lasting(0, 7 * _DAY)] = 0
    devices: Annotated[tuple[OneLine, ...], OneOrMore] | None = None
    hours: Annotated[tuple[int, int], BeforeValidator(_hours)] | None = None
    language: Language | None = None

    def has_device(self, device: DeviceConfig) -> bool:
        return self.has_room(device.slug, device.name)

    def has_room(self, level: str, name: str) -> bool:
        """Returns whether the recipient gets the messages of the room with this topic level and name."""
        return self.devices is None or any(_means_room(entry, level, name) for entry in self.devices)


def _means_room(entry: str, level: str, name: str) -> bool:
    """Returns whether an entry of `devices` means the room with this topic level and name."""
    return entry == name or slug(entry) in {level, slug(name)} - {""}


class HeartbeatConfig(YamlSection):
    """The section `notify.heartbeat`: a URL that is called regularly, to show that the gateway lives."""

    url: fields.WebAddress = Field(repr=False)
    interval: Annotated[Duration, lasting(1, _DAY)] = 300


class NotifyConfig(YamlSection):
    """The section `notify`."""

    urls: Annotated[tuple[Annotated[TargetConfig, JustItsUrl], ...], OneOrMore] = Field((), max_length=MAX_TARGETS)
    urls_file: File | None = None
    remind: Annotated[Duration, lasting(0, 7 * _DAY)] = 1800
    snooze: Annotated[Duration, lasting(1, 7 * _DAY)] = 7200
    heartbeat: Annotated[HeartbeatConfig, JustItsUrl] | None = None


def unknown_devices(notify: NotifyConfig | None, devices: Sequence[DeviceConfig]) -> Iterator[tuple[Where, str]]:
    """Yields each entry that names no device. A misspelt room would silently keep its alarms from a recipient."""
    if not notify:
        return
    for number, target in enumerate(notify.urls):
        for entry in target.devices or ():
            if not any(_means_room(entry, device.slug, device.name) for device in devices):
                fix = suggest(slug(entry), (device.slug for device in devices)) if devices else "remove it"
                yield ("notify", "urls", number, "devices"), f"there is no device {quote(entry)}; {fix}"


class ReportConfig(YamlSection):
    """One entry of `reports`: where a report is sent, and how often."""

    url: OneLine = Field(repr=False)
    every: Annotated[Literal["day", "week", "month"], AnyCase] = "month"

"""The config's recipients of messages and reports."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, WrapValidator, model_validator

from gateway.config import fields
from gateway.config.buses import DeviceConfig
from gateway.config.fields import File, JustItsUrl, Name
from gateway.config.locale import Language
from gateway.config.shifts import parse_days, parse_hours
from gateway.notation import DAY, quote, slug, suggest
from gateway.yamlfile.document import Where
from gateway.yamlfile.schema import AnyCase, Duration, OneLine, OneOrMore, SchemaError, YamlSection, lasting, yes_or_no

MAX_TARGETS = 20
DEFAULT_TELL_IF_DOWN = 45 * 60.0
# An ntfy server holds a message back for at least 10 s, and at most 3 days.
LONGEST_TELL_IF_DOWN = 3 * DAY
DEFAULT_SNOOZE = 2 * 3600.0
_NTFY_URL = re.compile(r"\s*(ntfys?://|https?://ntfy\.sh/)", re.IGNORECASE)


def _tell_if_down(written: object, parse: Callable[[object], float]) -> float:
    """Takes a duration, or a switch. A plain 0 is off, and a plain 1 could be a minute or an hour."""
    is_on = None if str(written).strip() == "1" else yes_or_no(written)
    if is_on is None:
        return parse(written)
    return DEFAULT_TELL_IF_DOWN if is_on else 0


class TargetConfig(YamlSection):
    """One recipient of notifications, and which of them it gets."""

    url: OneLine = Field(repr=False)
    level: Annotated[Literal["alarm", "warning"], AnyCase] = "alarm"
    name: Name | None = None
    after: Annotated[Duration, lasting(0, 7 * DAY)] = 0
    devices: Annotated[tuple[OneLine, ...], OneOrMore] | None = None  # Loading turns names into topic levels.
    hours: Annotated[tuple[int, int], BeforeValidator(parse_hours)] | None = None
    days: Annotated[tuple[int, ...], BeforeValidator(parse_days)] | None = None  # Monday is 0.
    language: Language | None = None
    tell_if_down: Annotated[Duration, lasting(10, LONGEST_TELL_IF_DOWN), WrapValidator(_tell_if_down)] = 0

    @model_validator(mode="after")
    def _only_ntfy_tells_if_down(self) -> Self:
        if self.tell_if_down and not self.is_ntfy:
            fix = "correct the URL if it is meant for ntfy, or else use a heartbeat"
            raise SchemaError(("tell_if_down",), f"needs a URL that begins with ntfys:// or ntfy://; {fix}")
        return self

    @property
    def is_ntfy(self) -> bool:
        return bool(_NTFY_URL.match(self.url))

    def has_room(self, level: str) -> bool:
        """Returns whether the recipient gets the messages of the room with this topic level."""
        return self.devices is None or level in self.devices


class HeartbeatConfig(YamlSection):
    """The section `notify.heartbeat`: a URL that is called regularly, to show that the gateway lives."""

    url: fields.WebAddress = Field(repr=False)
    interval: Annotated[Duration, lasting(1, DAY)] = 300


class NotifyConfig(YamlSection):
    """The section `notify`."""

    urls: Annotated[tuple[Annotated[TargetConfig, JustItsUrl], ...], OneOrMore] = Field((), max_length=MAX_TARGETS)
    urls_file: File | None = None
    remind: Annotated[Duration, lasting(0, 7 * DAY)] = 1800
    snooze: Annotated[Duration, lasting(1, 7 * DAY)] = DEFAULT_SNOOZE
    offline_after: Annotated[Duration, lasting(0, DAY)] = 0
    heartbeat: Annotated[HeartbeatConfig, JustItsUrl] | None = None


def _levels_meant(entry: str, devices: Sequence[DeviceConfig]) -> list[str]:
    """Returns the topic levels of the rooms that an entry of `devices` means. In doubt it means them all.

    A renamed room keeps its topic level as its `id`. That spelling means it alone, whatever the others are named.
    """
    if any(device.id and device.slug == entry for device in devices):
        return [entry]
    given = slug(entry)
    return [each.slug for each in devices if entry == each.name or given in {each.slug, slug(each.name)} - {""}]


def unknown_devices(notify: NotifyConfig | None, devices: Sequence[DeviceConfig]) -> Iterator[tuple[Where, str]]:
    """Yields each entry that names no device. A misspelt room would silently keep its alarms from a recipient."""
    if not notify:
        return
    for number, target in enumerate(notify.urls):
        for entry in target.devices or ():
            if not _levels_meant(entry, devices):
                fix = suggest(slug(entry), (device.slug for device in devices)) if devices else "remove it"
                yield ("notify", "urls", number, "devices"), f"there is no device {quote(entry)}; {fix}"


def with_topic_levels(notify: NotifyConfig, devices: Sequence[DeviceConfig]) -> NotifyConfig:
    """Returns the section with each recipient's rooms given by their topic levels, however the file names them."""
    targets = []
    for target in notify.urls:
        if target.devices is None:
            targets.append(target)
        else:
            levels = [level for entry in target.devices for level in _levels_meant(entry, devices)]
            targets.append(target.model_copy(update={"devices": tuple(dict.fromkeys(levels))}))
    return notify.model_copy(update={"urls": tuple(targets)})


class ReportConfig(YamlSection):
    """One entry of `reports`: where a report is sent, and how often."""

    url: OneLine = Field(repr=False)
    every: Annotated[Literal["day", "week", "month"], AnyCase] = "month"

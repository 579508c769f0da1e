"""The config file's keys. Validators look at one section; `loading` looks across them."""

import hashlib
import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from gateway.config import fields
from gateway.config.buses import BusConfig, DeviceConfig, PollConfig
from gateway.config.fields import File, Host, Name, Secret, Switchable, TcpPort, Topic
from gateway.config.locale import Language, TimeZone
from gateway.config.notify import MAX_TARGETS, NotifyConfig, ReportConfig
from gateway.notation import DAY, slug
from gateway.yamlfile.schema import Duration, OneLine, OneOrMore, SchemaError, YamlSection, lasting, within

FORMAT = 1
MAX_BUSES = 64
_USUAL_BASE_TOPIC = "pego"


class TlsConfig(YamlSection):
    """The section `mqtt.tls`."""

    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise SchemaError(("key_file",), "needs its certificate; add cert_file")
        return self


class MqttConfig(YamlSection):
    """The section `mqtt`: the broker, and what is published there."""

    enabled: bool = True
    host: Host = "localhost"
    port: TcpPort | None = None
    username: OneLine | None = None
    password: Secret | None = Field(None, repr=False)
    password_file: File | None = None
    tls: Annotated[TlsConfig | None, Switchable] = None
    websocket_path: Annotated[OneLine, Field(pattern=r"^/\S*$")] | None = Field(None, repr=False)
    base_topic: Topic = _USUAL_BASE_TOPIC
    client_id: Annotated[OneLine, Field(max_length=256)] | None = None
    retain: bool = True
    state: bool = True
    records: bool = False

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, data: object) -> object:
        if not isinstance(data, dict | MqttConfig):  # The section may be a switch, as in `mqtt: false`.
            return {"enabled": fields.switchable(data) is not None}
        return fields.split_broker_url(data)

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        if self.password is not None and self.password_file:
            raise SchemaError(("password_file",), "password is set too; keep one of the two")
        if (self.password is not None or self.password_file) and not self.username:
            raise SchemaError(("password_file" if self.password_file else "password",), "needs a username; add one")
        return self

    @property
    def broker_port(self) -> int:
        if self.port:
            return self.port
        if self.websocket_path:
            return 443 if self.tls else 80
        return 8883 if self.tls else 1883

    @property
    def where(self) -> str:
        """Returns the broker's host and port, for messages."""
        return f"[{self.host}]:{self.broker_port}" if ":" in self.host else f"{self.host}:{self.broker_port}"

    @property
    def gateway_id(self) -> str:
        """Returns an id in plain ASCII that differs for every base topic: `site/north` must not meet `site_north`."""
        if re.fullmatch(r"[a-z0-9_]+", self.base_topic):
            return self.base_topic
        return f"{slug(self.base_topic)[:40]}-{hashlib.sha256(self.base_topic.encode()).hexdigest()[:8]}"


class HomeAssistantConfig(YamlSection):
    """The section `homeassistant`: MQTT discovery."""

    enabled: bool = True
    prefix: Topic = "homeassistant"
    temperature_delta: bool = False
    site_in_names: bool | None = None  # With None, it is on for a named site that has its own base topic.


class HistoryConfig(YamlSection):
    """The section `history`: how often readings are recorded, and how long they are kept."""

    interval: Annotated[Duration, lasting(1, DAY)] = 300
    keep: Annotated[Duration, lasting(3600, 36500 * DAY)] = 730 * DAY
    copy_to: File | None = None


class WebConfig(YamlSection):
    """The section `web`: where the page is served."""

    host: Host = "127.0.0.1"
    port: TcpPort = 8080
    password: Secret | None = Field(None, repr=False)
    allowed_hosts: tuple[Host, ...] = ()
    url: fields.WebAddress | None = None


class Config(YamlSection):
    """The whole file."""

    format: Annotated[int, within(1, FORMAT)] = FORMAT
    first_start: bool = False  # The site waits to be set up from the page.
    site: Name | None = None
    language: Language = "en"
    time_zone: TimeZone | None = None
    mqtt: MqttConfig = MqttConfig()
    homeassistant: HomeAssistantConfig = HomeAssistantConfig()
    state_dir: File | None = None
    profiles_dir: File | None = None
    history: Annotated[HistoryConfig | None, Switchable] = None
    web: Annotated[WebConfig | None, Switchable] = None
    notify: Annotated[NotifyConfig | None, Switchable] = None
    reports: Annotated[tuple[ReportConfig, ...], OneOrMore] = Field((), max_length=MAX_TARGETS)
    poll: PollConfig = PollConfig()
    buses: tuple[BusConfig, ...] = Field((), max_length=MAX_BUSES)

    @model_validator(mode="after")
    def _has_buses_or_awaits_them(self) -> Self:
        if self.first_start and not self.web:
            raise SchemaError(("first_start",), "needs the page; add 'web: true', or remove this line")
        if not (self.buses or self.first_start):
            cause = "must have at least one entry" if "buses" in self.model_fields_set else "is missing; add it"
            raise SchemaError(("buses",), cause)
        return self

    @model_validator(mode="after")
    def _published_records_are_kept(self) -> Self:
        if self.mqtt.enabled and self.mqtt.records and not self.history:
            raise SchemaError(("mqtt", "records"), "needs the records; add 'history: true', or remove this line")
        return self

    @property
    def site_name(self) -> str:
        return self.site or self.mqtt.base_topic

    @property
    def daily_backup_folder(self) -> Path | None:
        return self.history.copy_to if self.history else None

    @property
    def has_site_in_names(self) -> bool:
        """Returns whether Home Assistant's devices carry the site's name, as one site among several needs."""
        if self.homeassistant.site_in_names is None:
            return bool(self.site) and self.mqtt.base_topic != _USUAL_BASE_TOPIC
        return self.homeassistant.site_in_names

    @property
    def devices(self) -> list[DeviceConfig]:
        return [device for bus in self.buses for device in bus.devices]

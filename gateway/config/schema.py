"""The config file's keys. Validators look at one section; `loading` looks across them."""

import hashlib
import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from gateway.bus.frames import MAX_ADDRESS
from gateway.bus.port import Direction, PortSettings, is_socket, socket_address
from gateway.bus.timing import Parity, Timing
from gateway.profiles.point import Access, Rate
from gateway.support.schema import AnyCase, Duration, Line, Mistake, Section, within
from gateway.support.text import slug

FORMAT = 1
MAX_BUSES = 64
PEGO_BAUDS = (300, 600, 1200, 2400, 4800, 9600, 14400, 19200, 38400)
BAUDS = (*PEGO_BAUDS, 57600, 115200)
DEFAULT_PERIODS: dict[Rate, float] = {"alarms": 2, "measurements": 10, "settings": 60}
_DAY = 86400


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or ".", os.path.expanduser(path))


def _port(port: str, info: ValidationInfo) -> str:
    if is_socket(port):
        socket_address(port)
        return port
    if "://" in port or re.fullmatch(r"[\w.-]+:\d+", port):
        raise ValueError("must be a serial device like /dev/ttyUSB0, or socket://host:port for a converter")
    return str(_beside_config(Path(port), info))


def _baud(baud: int) -> int:
    if baud not in BAUDS:
        raise ValueError(f"must be one of {', '.join(map(str, BAUDS))}, not {baud}")
    return baud


def _topic(topic: str) -> str:
    if re.search(r"[+#]|^\$|//", topic) or not topic.isprintable() or len(topic) > 200:
        raise ValueError("must be a plain topic of up to 200 characters: no +, #, leading $ or empty level")
    if topic != topic.strip("/"):
        raise ValueError("must not begin or end with a slash; remove it")
    return topic


def _host(host: str) -> str:
    try:
        if re.search(r"[/\s@]", host) or host.count(":") == 1 or not host.encode("idna"):
            raise UnicodeError
    except UnicodeError:
        raise ValueError("must be a name or an address alone, with the port under 'port'") from None
    return host.strip("[]")


def _device_name(name: str) -> str:
    if len(name) > 100 or not slug(name):
        raise ValueError("must hold a letter or a digit, and 100 characters at most")
    if slug(name) == "bridge":
        raise ValueError("'bridge' is the gateway's own topic; choose another name")
    return name


def _switchable(value: Any) -> Any:
    """`true` stands for a section with all its defaults, `false` for none."""
    if isinstance(value, dict) or value is None:
        return value
    word = str(value).lower()
    if word not in ("true", "on", "yes", "1", "false", "off", "no", "0"):
        raise ValueError("must be true, false, or keys with values indented below it")
    return {} if word in ("true", "on", "yes", "1") else None


Switchable = BeforeValidator(_switchable)
File = Annotated[Path, AfterValidator(_beside_config)]
Topic = Annotated[Line, AfterValidator(_topic)]
Host = Annotated[Line, AfterValidator(_host)]
TcpPort = Annotated[int, within(1, 65535)]
Secret = Annotated[str, Field(max_length=4096)]
Period = Annotated[Duration, within(0, _DAY, " s")]


class TlsConfig(Section):
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise Mistake(("key_file",), "needs its certificate; add cert_file")
        return self


class MqttConfig(Section):
    host: Host = "localhost"
    port: TcpPort | None = None
    username: Line | None = None
    password: Secret | None = Field(None, repr=False)
    password_file: File | None = None
    tls: Annotated[TlsConfig | None, Switchable] = None
    base_topic: Topic = "pego"

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        if self.password is not None and self.password_file:
            raise Mistake(("password_file",), "password is set too; keep one of the two")
        if (self.password is not None or self.password_file) and not self.username:
            raise Mistake(("password_file" if self.password_file else "password",), "needs a username; add one")
        return self

    @property
    def broker_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)

    @property
    def gateway_id(self) -> str:
        """Plain ASCII, and different for every base topic: `site/north` must not meet `site_north`."""
        if re.fullmatch(r"[a-z0-9_]+", self.base_topic):
            return self.base_topic
        return f"{slug(self.base_topic)[:40]}-{hashlib.sha256(self.base_topic.encode()).hexdigest()[:8]}"


class HomeAssistantConfig(Section):
    enabled: bool = True
    prefix: Topic = "homeassistant"


class HistoryConfig(Section):
    interval: Annotated[Duration, within(1, _DAY, " s")] = 300
    keep: Annotated[Duration, within(3600, 36500 * _DAY, " s")] = 730 * _DAY


class WebConfig(Section):
    host: Host = "127.0.0.1"
    port: TcpPort = 8080
    password: Secret | None = Field(None, repr=False)
    allowed_hosts: tuple[Host, ...] = ()


class PollConfig(Section):
    alarms: Period | None = None
    measurements: Period | None = None
    settings: Period | None = None


class DeviceConfig(Section):
    name: Annotated[Line, AfterValidator(_device_name)]
    address: Annotated[int, within(1, MAX_ADDRESS)]
    model: Annotated[Line, AnyCase] | None = None
    access: Annotated[Access, AnyCase] = "operate"
    poll: PollConfig = PollConfig()

    @property
    def slug(self) -> str:
        return slug(self.name)


class BusConfig(Section):
    name: Annotated[Line, Field(max_length=100)] = ""
    port: Annotated[Line, AfterValidator(_port)]
    baud: Annotated[int, AfterValidator(_baud)] = 9600
    parity: Annotated[Parity, AnyCase] = "none"
    timeout: Annotated[Duration, within(0.001, 20, " s")] = 0.5
    silence: Annotated[Duration, within(0, 1, " s")] | None = None
    direction: Annotated[Direction, AnyCase] = "auto"
    poll: PollConfig = PollConfig()
    devices: tuple[DeviceConfig, ...] = Field(min_length=1, max_length=MAX_ADDRESS)

    @property
    def timing(self) -> Timing:
        return Timing.of(self.baud, self.parity, self.timeout, self.silence)

    @property
    def port_settings(self) -> PortSettings:
        return PortSettings(self.port, self.baud, self.parity, self.direction)

    def periods(self, device: DeviceConfig) -> dict[Rate, float]:
        nearest = self.poll.model_dump(exclude_none=True) | device.poll.model_dump(exclude_none=True)
        return {rate: nearest.get(rate, default) for rate, default in DEFAULT_PERIODS.items()}


class Config(Section):
    format: Annotated[int, within(1, FORMAT)] = FORMAT
    mqtt: MqttConfig = MqttConfig()
    homeassistant: HomeAssistantConfig = HomeAssistantConfig()
    state_dir: File | None = None
    profiles_dir: File | None = None
    history: Annotated[HistoryConfig | None, Switchable] = None
    web: Annotated[WebConfig | None, Switchable] = None
    poll: PollConfig = PollConfig()
    buses: tuple[BusConfig, ...] = Field(min_length=1, max_length=MAX_BUSES)

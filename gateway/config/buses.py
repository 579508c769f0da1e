"""The config's lines, and the devices on them."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gateway.bus.port import Direction, PortSettings, is_modbus_tcp
from gateway.bus.timing import Parity, Timing
from gateway.config import fields
from gateway.config.fields import AnyAccess, AnyParity, Name
from gateway.config.limits import LimitEntries, LimitsConfig
from gateway.modbus_tables import MAX_ADDRESS, OWN_PORT_ADDRESSES
from gateway.notation import DAY, slug
from gateway.profiles.point import Rate
from gateway.profiles.profile import Profile
from gateway.profiles.values import Access
from gateway.yamlfile.schema import AnyCase, Duration, OneLine, OneOrMore, SchemaError, YamlSection, lasting, within

DEFAULT_PERIODS: dict[Rate, float] = {"alarms": 2, "measurements": 10, "settings": 60}

PollPeriod = Annotated[Duration, lasting(0, DAY)]


def _address(number: int) -> int:
    if not 1 <= number <= MAX_ADDRESS and number not in OWN_PORT_ADDRESSES:
        raise ValueError(f"must be from 1 to {MAX_ADDRESS}, not {number}; a tcp:// port also takes 255 and 0")
    return number


class PollConfig(YamlSection):
    """The polling periods. One that is not set comes from the section above."""

    alarms: PollPeriod | None = None
    measurements: PollPeriod | None = None
    settings: PollPeriod | None = None


class DeviceConfig(YamlSection):
    """One entry of a line's `devices`."""

    name: Name
    id: Name | None = None
    address: Annotated[int, AfterValidator(_address)]
    model: Annotated[OneLine, AnyCase] | None = None
    access: Annotated[Access, AnyAccess] = "operate"
    allow: Annotated[tuple[OneLine, ...], OneOrMore] = ()  # These points may be written beside those of `access`.
    poll: PollConfig = PollConfig()
    names: dict[str, Name] = Field(default_factory=dict)
    ignore: Annotated[tuple[OneLine, ...], OneOrMore] = ()
    quiet: Annotated[tuple[OneLine, ...], OneOrMore] | None = None  # None takes the profile's quiet alarms.
    limits: LimitEntries = (LimitsConfig(),)

    @model_validator(mode="after")
    def _not_the_gateways_topic(self) -> Self:
        if self.slug == "bridge":
            raise SchemaError(("id" if self.id else "name",), "'bridge' is the gateway's own topic; choose another")
        return self

    @property
    def slug(self) -> str:
        """Returns the device's topic level."""
        return slug(self.id or self.name)

    @property
    def ignored(self) -> frozenset[str]:
        """Returns `ignore` in lower case, to compare with keys. Only a profile can turn its display codes into keys."""
        return frozenset(map(str.lower, self.ignore))

    def writable_keys(self, profile: Profile) -> frozenset[str]:
        """Returns the keys that `access` and `allow` let the gateway write."""
        named = (profile.find_writable(name) for name in self.allow)
        allowed = {points[0].key for points in named if len(points) == 1 and points[0].access != "read_only"}
        return frozenset(allowed.union(key for key, point in profile.points.items() if point.writable_at(self.access)))


class BusConfig(YamlSection):
    """One entry of `buses`: a line with its port and its devices."""

    name: Annotated[OneLine, Field(max_length=100)] = ""
    port: fields.PortName
    baud: fields.Baud = 9600
    parity: Annotated[Parity, AnyParity] = "none"
    stop_bits: Annotated[int, within(1, 2)] = 1
    timeout: Annotated[Duration, lasting(0.001, 20)] = 0.5
    silence: Annotated[Duration, lasting(0, 1)] | None = None
    direction: Annotated[Direction, AnyCase] = "auto"
    poll: PollConfig = PollConfig()
    devices: tuple[DeviceConfig, ...] = Field(min_length=1, max_length=MAX_ADDRESS)

    @model_validator(mode="before")
    @classmethod
    def _split_line_settings(cls, data: object) -> object:
        return fields.split_line_settings(data)

    @model_validator(mode="after")
    def _addresses_fit_the_port(self) -> Self:
        for index, device in enumerate(self.devices):
            if device.address in OWN_PORT_ADDRESSES and not is_modbus_tcp(self.port):
                why = f"{device.address} is only for a Modbus TCP device, on a tcp:// port"
                raise SchemaError(("devices", index, "address"), f"must be from 1 to {MAX_ADDRESS}; {why}")
        return self

    @property
    def timing(self) -> Timing:
        return Timing.of(self.baud, self.parity, self.timeout, self.silence, self.stop_bits)

    @property
    def port_settings(self) -> PortSettings:
        return PortSettings(self.port, self.baud, self.parity, self.direction, self.stop_bits)

    def periods(self, device: DeviceConfig) -> dict[Rate, float]:
        """Returns a device's polling periods: its own, else the line's, else the defaults."""
        nearest = self.poll.model_dump(exclude_none=True) | device.poll.model_dump(exclude_none=True)
        return {rate: nearest.get(rate, default) for rate, default in DEFAULT_PERIODS.items()}

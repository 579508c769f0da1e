"""From a config file to a checked site."""

import os
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path

from gateway.bus.port import true_name
from gateway.config.schema import FORMAT, BusConfig, Config, DeviceConfig, PollConfig
from gateway.profiles.catalog import Catalog, load_catalog
from gateway.support.errors import BadInput
from gateway.support.schema import check_format, validate
from gateway.support.text import quote, slug, suggest
from gateway.support.yamlfile import Document, Where

SERVICE_CONFIG_DIR = Path("/etc/pego-gateway")
SERVICE_STATE_DIR = Path("/var/lib/pego-gateway")


@dataclass(frozen=True)
class Site:
    config: Config
    catalog: Catalog
    document: Document

    @property
    def database(self) -> Path:
        """Named after the base topic, so that two gateways can share a state folder."""
        folder = self.config.state_dir or os.environ.get("STATE_DIRECTORY", "").split(":")[0]
        if not folder:
            home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
            folder = Path(home, "pego-gateway")
        return Path(folder, f"{self.config.mqtt.gateway_id}.db")

    @property
    def records(self) -> Path:
        """For the command line, which does not get the service's STATE_DIRECTORY."""
        of_service = SERVICE_STATE_DIR / self.database.name
        is_default = not (self.config.state_dir or os.environ.get("STATE_DIRECTORY"))
        is_services = self.document.path.absolute().parent == SERVICE_CONFIG_DIR
        return of_service if is_default and is_services else self.database

    def mistake(self, where: Where, message: str) -> BadInput:
        return BadInput(self.document.complaint(where, message))

    def find_device(self, name: str) -> tuple[BusConfig, DeviceConfig]:
        """By its name, or its topic level."""
        devices = {device.slug: (bus, device) for bus in self.config.buses for device in bus.devices}
        if slug(name) not in devices:
            raise BadInput(f"{self.document.path} has no device {quote(name)}; {suggest(slug(name), devices)}")
        return devices[slug(name)]


def load_site(path: Path) -> Site:
    document = Document(path)
    check_format(document, FORMAT)
    config = validate(document, Config, context=path.absolute().parent)
    buses = tuple(_complete(bus, number, config.poll) for number, bus in enumerate(config.buses, 1))
    config = config.model_copy(update={"buses": buses})
    if config.profiles_dir and not os.path.isdir(config.profiles_dir):
        message = f"{config.profiles_dir} is not a folder; create it, or correct the path"
        raise BadInput(document.complaint(("profiles_dir",), message))
    catalog = load_catalog(config.profiles_dir)
    if complaints := [document.complaint(*found) for found in _clashes(config, catalog, document)]:
        raise BadInput("\n".join(complaints[:12]))
    return Site(config, catalog, document)


def _complete(bus: BusConfig, number: int, inherited: PollConfig) -> BusConfig:
    poll = inherited.model_copy(update=bus.poll.model_dump(exclude_none=True))
    return bus.model_copy(update={"name": bus.name or f"bus{number}", "poll": poll})


def _clashes(config: Config, catalog: Catalog, document: Document) -> Iterator[tuple[Where, str]]:
    seen: dict[Hashable, Where] = {}

    def taken(what: Hashable, where: Where) -> int | None:
        first = seen.setdefault(what, where)
        return None if first == where else document.line(first)

    for b, bus in enumerate(config.buses):
        at: Where = ("buses", b)
        if line := taken(("bus", bus.name), (*at, "name")):
            yield (*at, "name"), f"the bus on line {line} is also named {quote(bus.name)}; rename one"
        if line := taken(("port", true_name(bus.port)), (*at, "port")):
            yield ((*at, "port"), f"is the same port as on line {line} ({true_name(bus.port)}); make them one bus")
        for d, device in enumerate(bus.devices):
            at = ("buses", b, "devices", d)
            if line := taken(("address", b, device.address), (*at, "address")):
                fix = "give each controller its own address (Ad at the keypad)"
                yield (*at, "address"), f"the device on line {line} also has address {device.address}; {fix}"
            if line := taken(("slug", device.slug), (*at, "name")):
                yield ((*at, "name"), f"gives the topic '{device.slug}', as the name on line {line} does; rename one")
            if device.model and device.model not in catalog:
                yield (*at, "model"), f"unknown model {quote(device.model)}; {suggest(device.model, catalog)}"

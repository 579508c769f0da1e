"""Loads a config file, and checks it across its sections and against the profiles."""

import contextlib
import hashlib
import os
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from gateway.bus.adapters import why_unstable
from gateway.bus.port import true_name
from gateway.config.buses import BusConfig, DeviceConfig, PollConfig
from gateway.config.guard_keys import GUARD_KEYS
from gateway.config.limits import limit_mistakes
from gateway.config.notify import unknown_devices, with_topic_levels
from gateway.config.schema import FORMAT, Config
from gateway.errors import BadInput
from gateway.notation import quote, slug, suggest
from gateway.profiles.catalog import Catalog, load_catalog
from gateway.profiles.loading import GATEWAY_ALARMS
from gateway.profiles.profile import Profile, parse_bit
from gateway.system.files import read_text
from gateway.system.hosts import is_loopback
from gateway.translation.phrases import commissioning as phrases
from gateway.translation.text import Text
from gateway.yamlfile.document import Where, YamlDocument
from gateway.yamlfile.schema import check_format, validate

SERVICE_USER = "pego-gateway"
SERVICE_CONFIG_DIR = Path("/etc/pego-gateway")
SERVICE_STATE_DIR = Path("/var/lib/pego-gateway")


@dataclass(frozen=True)
class Site:
    """A checked config, with its profiles and the document that it was read from."""

    config: Config
    catalog: Catalog
    document: YamlDocument
    text: str = field(default="", repr=False)  # The file held this when it was loaded.

    @property
    def revision(self) -> str:
        return revision_of(self.text)

    @property
    def database(self) -> Path:
        """Returns the one file that the daemon, its jobs and every command use for this site.

        It is named after the base topic, so that two gateways can share a state folder.
        """
        name = f"{self.config.mqtt.gateway_id}.db"
        if folder := self.config.state_dir or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
            return Path(folder, name)
        home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
        in_home = Path(home, "pego-gateway", name)
        if not self.is_the_services:
            return in_home
        # The command line does not get the service's STATE_DIRECTORY, and must find the same file.
        of_service = SERVICE_STATE_DIR / name
        if not _is_missing(of_service):
            return of_service
        is_root = os.geteuid() == 0
        is_installed = os.path.exists(SERVICE_STATE_DIR)
        if is_root and is_installed:
            return of_service  # A restore with sudo must go where the service will look at its first start.
        if os.path.exists(in_home):
            return in_home  # The gateway has been started by hand, and keeps its records.
        return of_service if is_root or is_installed else in_home

    @property
    def down_messages(self) -> Path:
        """Returns the file that lists the messages which ntfy servers hold back for `tell_if_down`."""
        return self.database.with_suffix(".down.json")

    @property
    def runs_as(self) -> int | None:
        """Returns the id of the user who runs this site's gateway, as its database shows."""
        with contextlib.suppress(OSError):
            return self.database.stat().st_uid
        return None

    @property
    def is_the_services(self) -> bool:
        """Returns whether this config is in the folder of the installed systemd service."""
        return self.document.path.absolute().parent == SERVICE_CONFIG_DIR

    def cautions(self) -> Iterator[Text]:
        """Yields a text for each setting that is valid but unwise."""
        yield from filter(None, (why_unstable(bus.port) for bus in self.config.buses))
        if (web := self.config.web) and self.config.buses and not (web.password or is_loopback(web.host)):
            yield phrases.OPEN_PAGE()
        names = Counter(device.name for device in self.config.devices)
        yield from (phrases.NAME_SHARED(name=name) for name, count in names.items() if count > 1)
        for own, product, ours in self.catalog.taken_over():
            yield phrases.PRODUCT_TAKEN_OVER(own=own.model, product=product, ours=ours.model)

    def mistake(self, where: Where, message: str) -> BadInput:
        """Returns an error that names the file, the line and the key at `where`."""
        return BadInput(self.document.complaint(where, message))

    def find_device(self, name: str) -> tuple[BusConfig, DeviceConfig]:
        """Returns the device with this name or topic level, and its line. Raises BadInput unless there is one."""
        devices = {device.slug: (bus, device) for bus in self.config.buses for device in bus.devices}
        named = [(bus, device) for bus, device in devices.values() if device.name == name]
        if len(named) == 1:
            return named[0]
        if named:
            raise BadInput(f"{len(named)} devices are named {quote(name)}; name one by its id")
        devices = {slug(device.name): (bus, device) for bus, device in devices.values()} | devices
        if slug(name) not in devices:
            raise BadInput(f"{self.document.path} has no device {quote(name)}; {suggest(slug(name), devices)}")
        return devices[slug(name)]


def load_site(path: Path, text: str | None = None) -> Site:
    """Returns the site of a config file, or raises BadInput. With `text`, the file is taken to hold that."""
    text = read_text(path) if text is None else text
    parsed = parse_site(text, path)
    config = parsed.config
    document = parsed.document
    if config.profiles_dir and not os.path.isdir(config.profiles_dir):
        message = f"{config.profiles_dir} is not a folder; create it, or correct the path"
        raise BadInput(document.complaint(("profiles_dir",), message))
    catalog = load_catalog(config.profiles_dir)
    buses = tuple(_complete(bus, number, config.poll, catalog) for number, bus in enumerate(config.buses, 1))
    config = config.model_copy(update={"buses": buses})
    if complaints := [document.complaint(*found) for found in _clashes(config, catalog, document)]:
        raise BadInput("\n".join(complaints[:12]))
    if config.notify:
        config = config.model_copy(update={"notify": with_topic_levels(config.notify, config.devices)})
    return Site(config, catalog, document, text)


def parse_site(text: str, path: Path) -> Site:
    """Returns the site without its profiles, for when those may not be in their place."""
    document = YamlDocument(path, text)
    check_format(document, FORMAT)
    return Site(validate(document, Config, context=path.absolute().parent), Catalog(()), document)


def revision_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _complete(bus: BusConfig, number: int, inherited: PollConfig, catalog: Catalog) -> BusConfig:
    """Returns the line with its default name, its inherited periods, and its models' proper names."""
    devices = tuple(_with_proper_model(device, catalog) for device in bus.devices)
    poll = inherited.model_copy(update=bus.poll.model_dump(exclude_none=True))
    return bus.model_copy(update={"name": bus.name or f"bus{number}", "poll": poll, "devices": devices})


def _with_proper_model(device: DeviceConfig, catalog: Catalog) -> DeviceConfig:
    if not device.model:
        return device
    return device.model_copy(update={"model": catalog.find_model(device.model) or device.model})


def _clashes(config: Config, catalog: Catalog, document: YamlDocument) -> Iterator[tuple[Where, str]]:
    """Yields the mistakes that no single section shows, each with its place."""
    seen: dict[Hashable, Where] = {}

    def claim(what: Hashable, where: Where) -> int | None:
        """Claims a thing for `where`, and returns the line of an earlier claim if there is one."""
        first = seen.setdefault(what, where)
        return None if first == where else document.line(first)

    yield from unknown_devices(config.notify, config.devices)
    for bus_index, bus in enumerate(config.buses):
        at: Where = ("buses", bus_index)
        if line := claim(("bus", bus.name), (*at, "name")):
            yield (*at, "name"), f"the bus on line {line} is also named {quote(bus.name)}; rename one"
        if line := claim(("port", true_name(bus.port)), (*at, "port")):
            yield ((*at, "port"), f"is the same port as on line {line} ({true_name(bus.port)}); make them one bus")
        for device_index, device in enumerate(bus.devices):
            at = ("buses", bus_index, "devices", device_index)
            if line := claim(("address", bus_index, device.address), (*at, "address")):
                fix = "give each controller its own address (Ad at the keypad)"
                yield (*at, "address"), f"the device on line {line} also has address {device.address}; {fix}"
            if line := claim(("slug", device.slug), (*at, "name")):
                fix = "rename one, or give it an id"
                yield ((*at, "name"), f"gives the topic '{device.slug}', as the name on line {line} does; {fix}")
            if device.model and device.model not in catalog:
                yield (*at, "model"), f"unknown model {quote(device.model)}; {suggest(device.model, catalog)}"
            else:
                profiles = catalog.possible_for(device.model)
                yield from _unknown_keys(device, profiles, at)
                written = document.data["buses"][bus_index]["devices"][device_index]
                # A single entry may be written without a list around it, and then has no index in the file.
                is_list = isinstance(written.get("limits"), list)
                for where, message in limit_mistakes(device.limits, profiles):
                    yield (*at, "limits", *(where if is_list else where[1:])), message


def _unknown_keys(device: DeviceConfig, profiles: list[Profile], at: Where) -> Iterator[tuple[Where, str]]:
    """Yields the entries of `allow`, `names`, `ignore` and `quiet` that would silently do nothing."""
    for number, name in enumerate(device.allow):
        if mistake := _not_allowable(name, profiles):
            yield (*at, "allow", number), mistake
    for key in device.names:
        if not any(key in profile.points for profile in profiles):
            yield (*at, "names", key), f"unknown key; {suggest(key, (k for p in profiles for k in p.points))}"
    for number, name in enumerate(device.ignore):
        warnings = {key for profile in profiles for key in (*profile.warnings, *profile.checks)}
        if mistake := _unknown_alarm(name, profiles, warnings, "is no alarm or warning"):
            yield (*at, "ignore", number), mistake
    for number, name in enumerate(device.quiet or ()):
        alarms = [profile.alarms.get(key) for profile in profiles for key in profile.keys_named([name])]
        if any(alarm and alarm.emergency for alarm in alarms) and len(profiles) == 1:
            yield (*at, "quiet", number), f"{quote(name)} means a person in danger, so it is never quiet; remove it"
        elif mistake := _unknown_alarm(name, profiles, set(), "is no alarm"):
            yield (*at, "quiet", number), mistake


def _not_allowable(name: str, profiles: list[Profile]) -> str | None:
    """Returns the mistake if a name is not the key or the display code of one point that can be written."""
    found = [points for profile in profiles if (points := profile.find_writable(name))]
    if not found:
        keys = (key for profile in profiles for key, point in profile.points.items() if point.access != "read_only")
        return f"{quote(name)} is no key or display code; {suggest(name, dict.fromkeys(keys))}"
    if all(points[0].access == "read_only" for points in found):
        return f"{quote(name)} can only be read; remove it"
    if several := next((points for points in found if len(points) > 1), None):
        return f"{quote(name)} stands for {' and '.join(point.key for point in several)}; name one by its key"
    return None


def _unknown_alarm(name: str, profiles: list[Profile], also_known: set[str], complaint: str) -> str | None:
    """Returns the mistake if a name is no alarm's key, display code or bit."""
    known = {key for profile in profiles for key in profile.alarms} | also_known
    known |= {*GATEWAY_ALARMS, *GUARD_KEYS} - {"swapped"}
    if name.lower() in known or any(point.group == "alarms" for profile in profiles for point in profile.find(name)):
        return None
    try:
        register, bit = parse_bit(name)
    except ValueError:
        return f"{quote(name)} {complaint}; {suggest(name, sorted(known))}"
    if any(bit in profile.bits_of_alarm_word(register) for profile in profiles):
        return None
    return f"register {register} has no alarm in bit {bit}; copy it from the event"


def _is_missing(path: Path) -> bool:
    """Returns True only if the file certainly does not exist. One in a folder that cannot be entered may."""
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False

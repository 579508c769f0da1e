"""The part of a form that chooses a line's port: a listed adapter, a converter, or a port that the config has.

No other name is accepted, so the page can never make the gateway open a file.
"""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.bus.adapters import Adapter, adapters
from gateway.translation.phrases import setup as phrases
from gateway.web.setup.form import Form, FormError

if TYPE_CHECKING:
    from gateway.config.buses import BusConfig
    from gateway.config.loading import Site

_CONVERTER = re.compile(
    r"(?:(?P<mode>tcp|socket)://)?(?P<host>[a-z0-9_.-]+|\[[0-9a-f:]+\])(?P<port>:[0-9]{1,5})?/?", re.IGNORECASE
)


@dataclass(frozen=True)
class OfferedPort:
    """A port that the form offers."""

    port: str
    description: str  # Only an adapter that is plugged in has one.
    is_own: bool  # The config has a line on this port.


def offered_ports(site: "Site") -> list[OfferedPort]:
    """Lists the site's own ports, then the adapters that are free, and last the machine's built-in ports."""
    from gateway.bus.port import true_name

    unused = {true_name(adapter["port"]): adapter for adapter in adapters()}
    own = []
    for bus in site.config.buses:
        adapter = unused.pop(true_name(bus.port), None)
        own.append(OfferedPort(bus.port, _description(adapter) if adapter else "", is_own=True))
    free = [OfferedPort(adapter["port"], _description(adapter), is_own=False) for adapter in unused.values()]
    return own + sorted(free, key=lambda offered: not offered.description)


def offered_bauds() -> list[tuple[int, str]]:
    """Lists the speeds as the options of a select: each value with its label."""
    from gateway.config.fields import BAUDS

    return [(baud, str(baud)) for baud in BAUDS]


def chosen_port(site: "Site", form: Form) -> str:
    """Returns the port that the fields of the template's `port_choice` name."""
    if form.text("port") != "converter":
        return allowed_port(site, form.text("port"))
    match = _CONVERTER.fullmatch(form.text("converter"))
    if not match:
        raise FormError("converter", phrases.BAD_CONVERTER())
    mode = (match["mode"] or form.choice("mode", ("tcp", "socket"))).lower()
    default_tcp_port = ":502" if mode == "tcp" else ""
    return _checked_converter(f"{mode}://{match['host']}{match['port'] or default_tcp_port}")


def allowed_port(site: "Site", port: str) -> str:
    """Returns the port if the page may name it."""
    known = [bus.port for bus in site.config.buses] + [adapter["port"] for adapter in adapters()]
    if port in known:
        return port
    match = _CONVERTER.fullmatch(port)
    if match and match["mode"]:
        return _checked_converter(port)
    raise FormError("port", phrases.NO_SUCH_ADAPTER())


def bus_at(site: "Site", port: str) -> "BusConfig | None":
    """Returns the config's line on this port, under whichever of the port's names."""
    from gateway.bus.port import true_name

    return next((bus for bus in site.config.buses if true_name(bus.port) == true_name(port)), None)


def _description(adapter: Adapter) -> str:
    """Returns nothing for a port that is built into the machine, where pyserial says "n/a" or repeats its name."""
    device_name = adapter["device"].rpartition("/")[2]
    return "" if adapter["description"] in ("n/a", device_name) else adapter["description"]


def _checked_converter(port: str) -> str:
    from gateway.bus.port import socket_address

    try:
        socket_address(port)
    except ValueError:
        raise FormError("converter", phrases.BAD_CONVERTER()) from None
    return port

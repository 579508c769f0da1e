"""The ports that the page may name: a listed adapter, a converter, or one that the config has. Never a file."""

import re

from gateway.bus.adapters import adapters
from gateway.bus.port import socket_address, true_name
from gateway.config.buses import BusConfig
from gateway.config.loading import Site
from gateway.translation.phrases import setup as phrases
from gateway.web.setup.form import Form, FormError

_CONVERTER = re.compile(r"(?:(tcp|socket)://)?([a-z0-9_.-]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?/?", re.IGNORECASE)


def chosen_port(site: Site, form: Form) -> str:
    if form.text("port") != "converter":
        return allowed_port(site, form.text("port"))
    if not (match := _CONVERTER.fullmatch(form.text("converter"))):
        raise FormError("converter", phrases.BAD_CONVERTER())
    mode = (match[1] or form.choice("mode", ("tcp", "socket"))).lower()
    return _converter(f"{mode}://{match[2]}{match[3] or ':502' * (mode == 'tcp')}")


def allowed_port(site: Site, port: str) -> str:
    if port in (*(bus.port for bus in site.config.buses), *(adapter["port"] for adapter in adapters())):
        return port
    if (match := _CONVERTER.fullmatch(port)) and match[1]:
        return _converter(port)
    raise FormError("port", phrases.NO_SUCH_ADAPTER())


def bus_at(site: Site, port: str) -> BusConfig | None:
    return next((bus for bus in site.config.buses if true_name(bus.port) == true_name(port)), None)


def _converter(port: str) -> str:
    try:
        socket_address(port)
    except ValueError:
        raise FormError("converter", phrases.BAD_CONVERTER()) from None
    return port

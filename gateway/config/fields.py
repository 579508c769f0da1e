"""The kinds of value in a config, taken as people type them."""

import os
import re
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from gateway.bus.port import is_socket, socket_address
from gateway.notation import slug
from gateway.yamlfile.schema import GROUPED_DIGITS, OneLine, SchemaError, within, yes_or_no

PEGO_BAUDS = (300, 600, 1200, 2400, 4800, 9600, 14400, 19200, 38400)
BAUDS = (*PEGO_BAUDS, 57600, 115200)
_PARITIES = {"n": "none", "e": "even", "o": "odd", "no": "none"}
_LINE_SETTINGS = re.compile(
    rf"(?:(?P<plain>{GROUPED_DIGITS}|[0-9]+)|(?P<kilo>[0-9]{{1,3}}(?:[.,][0-9]{{1,3}}\s*k|k[0-9])))"
    r"\s*(?:baud|bd|bps|bit/s|b/s)?(?:[\s,/-]+(?P<bits>\d)[\s,/-]*(?P<parity>[neo])[\s,/-]*(?P<stop>\d))?",
    re.IGNORECASE,
)
# Each scheme of a broker's URL says whether the connection has TLS, and whether it is a WebSocket.
_BROKER_SCHEMES = {
    **dict.fromkeys(("", "mqtt", "tcp"), (False, False)),
    **dict.fromkeys(("mqtts", "ssl", "tls"), (True, False)),
    "ws": (False, True),
    "wss": (True, True),
}


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or ".", os.path.expanduser(path))


def port_name(port: str, folder: Path) -> str:
    """Returns a port's full name; a relative one starts at `folder`. Raises ValueError if it can be no port here."""
    if is_socket(port):
        socket_address(port)
        return port
    path = folder / os.path.expanduser(port)
    if os.path.lexists(path):
        return str(path)
    if re.fullmatch(r"(dev/)?(tty[A-Z]+\d+|serial\d|serial/by-\w+/.+)", port):
        return f"/dev/{port.removeprefix('dev/')}"
    if re.fullmatch(r"(\\\\\.\\|/dev/)?COM\d+:?", port, re.IGNORECASE):
        raise ValueError(f"{port} is a Windows name; 'pego-gateway scan' lists this machine's, like /dev/ttyUSB0")
    if "://" in port or re.fullmatch(r"[\w.-]+:\d+|[\d.]+|\[.*|localhost|[\w-]+\.(local|lan|home)", port):
        converter = "tcp://host:502 for a Modbus TCP converter, or socket://host:port for a transparent one"
        raise ValueError(f"must be a serial device like /dev/ttyUSB0, or {converter}")
    return str(path)


def _baud(baud: int) -> int:
    if baud not in BAUDS:
        raise ValueError(f"must be one of {', '.join(map(str, BAUDS))}, not {baud}")
    return baud


def _parity(written: object) -> object:
    if not isinstance(written, str):
        return written
    word = written.strip().lower()
    return _PARITIES.get(word, word)


def _set_implied(data: dict[str, object], key: str, implied: object, by: str) -> None:
    """Sets a key to the value that the key `by` implies, or raises SchemaError if it is set to another."""
    if data.get(key) is not None and str(_parity(data[key])) != str(implied):
        raise SchemaError((key,), f"differs from what {by} says; keep one of the two")
    data[key] = implied


def split_line_settings(data: object) -> object:
    """Splits `baud: 9600 8N1` into rate, parity and stop bits. The rate may be like 19,200, 19.2k or 19k2."""
    if not isinstance(data, dict) or not (match := _LINE_SETTINGS.fullmatch(str(data.get("baud")).strip())):
        return data
    if match["kilo"]:
        thousands, decimals = re.findall("[0-9]+", match["kilo"])
        data = data | {"baud": thousands + decimals.ljust(3, "0")}
    else:
        data = data | {"baud": re.sub("[^0-9]", "", match["plain"])}
    if match["bits"]:
        if match["bits"] != "8":
            raise SchemaError(("baud",), "Modbus RTU always has 8 data bits; write it like 9600 8N1")
        _set_implied(data, "parity", _parity(match["parity"]), "baud")
        _set_implied(data, "stop_bits", match["stop"], "baud")
    return data


def split_broker_url(data: object) -> object:
    """Splits a `host` that is `host:port` or a URL into its keys. No message quotes it: it may hold a password."""
    if not isinstance(data, dict):
        return data
    written = str(data.get("host") or "").strip()
    if "://" not in written and written.count(":") != 1 and "]:" not in written:
        return data
    try:
        url = urlsplit(written if "://" in written else f"//{written}")
        port = url.port
    except ValueError:
        raise SchemaError(("host",), "must be like broker.local, broker.local:1883 or mqtts://broker.local") from None
    if url.scheme not in _BROKER_SCHEMES or not url.hostname:
        raise SchemaError(("host",), "as a URL, must begin with mqtt://, mqtts://, ws:// or wss://, and name a host")
    if "@" in url.netloc:
        raise SchemaError(("host",), "holds a login; put that under username and password")
    has_tls, is_websocket = _BROKER_SCHEMES[url.scheme]
    data = data | {"host": url.hostname}
    if port is not None:
        _set_implied(data, "port", port, "host")
    if has_tls and yes_or_no(data.get("tls")) is False:
        raise SchemaError(("tls",), f"is off, but {url.scheme}:// asks for TLS; keep one of the two")
    if has_tls:
        data["tls"] = data.get("tls") or "true"
    if is_websocket:
        path = f"{url.path}?{url.query}" if url.query else url.path
        data["websocket_path"] = path or data.get("websocket_path") or "/mqtt"
    elif url.path.strip("/"):
        raise SchemaError(("host",), "has a path, which only ws:// and wss:// take; a topic goes under base_topic")
    return data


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


def _name(name: str) -> str:
    if len(name) > 100 or not slug(name):
        raise ValueError("must hold a letter or a digit, and 100 characters at most")
    return name


def _web_address(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s/]+\S*", url, re.IGNORECASE):
        raise ValueError("must be a web address that begins with https:// or http://")
    return url


def switchable(value: object) -> object:
    """Returns the section that is meant: `true` gives one with all its defaults, and `false` gives None."""
    if isinstance(value, dict) or value is None:
        return value
    if (is_on := yes_or_no(value)) is None:
        raise ValueError("must be true, false, or keys with values indented below it")
    return {} if is_on else None


def _access(written: object) -> object:
    return re.sub(r"^read[ -]?only$", "read_only", written.strip().lower()) if isinstance(written, str) else written


Switchable = BeforeValidator(switchable)
AnyParity = BeforeValidator(_parity)
AnyAccess = BeforeValidator(_access)
JustItsUrl = BeforeValidator(lambda value: {"url": value} if isinstance(value, str) else value)
File = Annotated[Path, AfterValidator(_beside_config)]
PortName = Annotated[OneLine, AfterValidator(lambda port, info: port_name(port, Path(info.context or ".")))]
Baud = Annotated[int, AfterValidator(_baud)]
Topic = Annotated[OneLine, AfterValidator(_topic)]
Host = Annotated[OneLine, AfterValidator(_host)]
Name = Annotated[OneLine, AfterValidator(_name)]
TcpPort = Annotated[int, within(1, 65535)]
Secret = Annotated[str, Field(max_length=4096)]
WebAddress = Annotated[OneLine, AfterValidator(_web_address)]

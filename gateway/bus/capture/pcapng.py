"""Writes and reads captures as pcapng, the format of Wireshark.

Each line is an interface of link type 252, "exported PDU". Tags before each frame name its dissector and give the
controller port 502, so Wireshark shows Modbus with no setting. The three kinds of block are too few for a library.
"""

import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, cast

from gateway import __version__
from gateway.bus.timing import Parity
from gateway.bus.trace import Chunk
from gateway.errors import BadInput

FORMAT = 1
_SECTION = 0x0A0D0D0A
_INTERFACE = 1
_PACKET = 6
_BYTE_ORDER = 0x1A2B3C4D
_EXPORTED_PDU = 252
# These are the codes of a block's options. Each kind of block numbers its own.
_COMMENT = 1
_NAME = 2
_DESCRIPTION = 3
_APPLICATION = 4
_FLAGS = 2
# These are the tags of an exported PDU.
_DISSECTOR = 12
_FROM_HOST = 20
_TO_HOST = 21
_PORT_TYPE = 24
_FROM_PORT = 25
_TO_PORT = 26

_CONTROLLER_PORT = 502
_GATEWAY_PORT = 50200
_TCP = 2
_INBOUND = 1
_OUTBOUND = 2
_LARGEST_FILE = 256 * 1024 * 1024
_SETTINGS = re.compile(r"(Modbus RTU|Modbus TCP), ([1-9]\d{2,5}) baud, parity (none|even|odd), ([12]) stop bit")


class LineSettings(NamedTuple):
    """The settings of a captured line. A file holds them as text, in its interface's description."""

    is_tcp: bool
    baud: int
    parity: Parity
    stop_bits: int

    def __str__(self) -> str:
        mode = "TCP" if self.is_tcp else "RTU"
        return f"Modbus {mode}, {self.baud} baud, parity {self.parity}, {self.stop_bits} stop bit(s)"


class CapturedLine(NamedTuple):
    """One line of a capture, with its frames in both directions."""

    settings: LineSettings
    frames: list[Chunk]


def head(lines: Sequence[LineSettings]) -> bytes:
    """Returns the blocks that begin a file. They hold no name of a site, a room or a port."""
    notes = f"pego-gateway {__version__}, capture format {FORMAT}. " + " ".join(
        f"Line {number}: {line}." for number, line in enumerate(lines, 1)
    )
    options = _options({_COMMENT: notes.encode(), _APPLICATION: f"pego-gateway {__version__}".encode()})
    blocks = [_block(_SECTION, struct.pack("<IHHq", _BYTE_ORDER, 1, 0, -1) + options)]
    for number, line in enumerate(lines, 1):
        options = _options({_NAME: f"line {number}".encode(), _DESCRIPTION: str(line).encode()})
        blocks.append(_block(_INTERFACE, struct.pack("<HHI", _EXPORTED_PDU, 0, 0) + options))
    return b"".join(blocks)


def packets(interface: int, line: LineSettings, frames: Iterable[Chunk]) -> Iterator[bytes]:
    """Yields one block for each frame."""
    for frame in frames:
        # The addresses are made up. They show the direction, and keep the lines apart.
        gateway = (bytes((127, 0, interface, 1)), _GATEWAY_PORT)
        controller = (bytes((127, 0, interface, 2)), _CONTROLLER_PORT)
        from_host, from_port = gateway if frame.sent else controller
        to_host, to_port = controller if frame.sent else gateway
        tags = {
            _DISSECTOR: _padded(b"mbtcp" if line.is_tcp else b"mbrtu"),
            _PORT_TYPE: _TCP.to_bytes(4),
            _FROM_HOST: from_host,
            _TO_HOST: to_host,
            _FROM_PORT: from_port.to_bytes(4),
            _TO_PORT: to_port.to_bytes(4),
        }
        data = _options(tags, ">") + frame.data
        time_high, time_low = divmod(round(frame.time * 1e6), 1 << 32)
        fields = struct.pack("<5I", interface, time_high, time_low, len(data), len(data))
        direction = _OUTBOUND if frame.sent else _INBOUND
        yield _block(_PACKET, fields + _padded(data) + _options({_FLAGS: struct.pack("<I", direction)}))


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _options(options: dict[int, bytes], order: str = "<") -> bytes:
    return b"".join(struct.pack(f"{order}HH", code, len(v)) + _padded(v) for code, v in options.items()) + bytes(4)


def _block(kind: int, body: bytes) -> bytes:
    size = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + size + body + size


def read(path: Path) -> list[CapturedLine]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read ({error.strerror}); check its path and permissions") from None
    try:
        if len(data) > _LARGEST_FILE:
            raise ValueError("is larger than 256 MiB; cut it down with Wireshark's editcap")
        return parse(data)
    except ValueError as error:
        raise BadInput(f"{path}: {error}") from None


def parse(data: bytes) -> list[CapturedLine]:
    """Returns the lines of a capture. Raises ValueError, whose message continues a sentence about the file."""
    foreign = ValueError("is not a capture of ours; make one with 'pego-gateway capture -o FILE.pcapng'")
    if data[:4] != struct.pack("<I", _SECTION) or data[8:12] not in (struct.pack("<I", _BYTE_ORDER), b""):
        raise foreign
    lines: list[CapturedLine] = []
    try:
        for kind, body in _blocks(data):
            if kind == _SECTION:
                found = re.search(rb"capture format (\d{1,9})", body)
                if found and int(found[1]) > FORMAT:
                    raise ValueError("is from a newer release; upgrade pego-gateway")
            elif kind == _INTERFACE:
                settings = _SETTINGS.search(body.decode("latin-1"))
                if not settings or struct.unpack_from("<H", body) != (_EXPORTED_PDU,):
                    raise foreign
                mode, baud, parity, stop_bits = settings.groups()
                line = LineSettings("TCP" in mode, int(baud), cast(Parity, parity), int(stop_bits))
                lines.append(CapturedLine(line, []))
            elif kind == _PACKET:
                interface, high, low, size = struct.unpack_from("<4I", body)
                tags, frame = _split_tags(body[20 : 20 + size])
                is_sent = tags.get(_TO_PORT) == _CONTROLLER_PORT.to_bytes(4)
                lines[interface].frames.append(Chunk((high << 32 | low) / 1e6, is_sent, frame))
    except (struct.error, IndexError):
        raise ValueError("is damaged; copy it again, or make a new capture") from None
    if not lines:
        raise foreign
    return lines


def _blocks(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack("<II", data[at : at + 8].ljust(8, b"\xff"))
        if at + size > len(data):
            raise ValueError(f"is cut off after {len(data)} bytes; copy it again, or make a new capture")
        if size < 12 or data[at + size - 4 : at + size] != data[at + 4 : at + 8]:
            raise struct.error
        yield kind, data[at + 8 : at + size - 4]
        at += size


def _split_tags(data: bytes) -> tuple[dict[int, bytes], bytes]:
    tags = {}
    at = 0
    while True:
        tag, size = struct.unpack_from(">HH", data, at)
        tags[tag] = data[at + 4 : at + 4 + size]
        at = at + 4 + size
        if not tag:
            return tags, data[at:]

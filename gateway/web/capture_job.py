"""The job that turns the bytes of the lines into a pcapng file."""

import base64
from collections.abc import Iterator

from gateway.bus.capture import pcapng
from gateway.bus.capture.framing import Framer
from gateway.bus.port import is_modbus_tcp
from gateway.bus.trace import Chunk
from gateway.web.untyped import Json


def capture_file(lines: list[Json]) -> Iterator[Json]:
    settings = [
        pcapng.LineSettings(is_modbus_tcp(line["port"]), line["baud"], line["parity"], line["stop_bits"])
        for line in lines
    ]
    yield _piece(pcapng.head(settings))
    for number, line in enumerate(lines):
        framer = Framer(is_modbus_tcp(line["port"]))
        chunks = (Chunk(time, sent, bytes.fromhex(data)) for time, sent, data in line["chunks"])
        frames = [frame for chunk in chunks for frame in framer.add(chunk)] + framer.flush()
        yield _piece(b"".join(pcapng.packets(number, settings[number], frames)))


def _piece(data: bytes) -> Json:
    return {"data": base64.b64encode(data).decode()}

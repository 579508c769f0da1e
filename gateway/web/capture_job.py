"""The job that turns the bytes of the lines into a pcapng file."""

from collections.abc import Iterator
from typing import NamedTuple

from gateway.bus.timing import Parity
from gateway.bus.trace import Chunk
from gateway.processes.jobs import job


class LineTraffic(NamedTuple):
    """A line's settings, and the bytes that have crossed it."""

    port: str
    baud: int
    parity: Parity
    stop_bits: int
    chunks: list[Chunk]


@job(deadline=300, at_once=1)
def capture_file(lines: list[LineTraffic]) -> Iterator[bytes]:
    from gateway.bus.capture import pcapng
    from gateway.bus.capture.framing import Framer
    from gateway.bus.port import is_modbus_tcp

    settings = [pcapng.LineSettings(is_modbus_tcp(line.port), line.baud, line.parity, line.stop_bits) for line in lines]
    yield pcapng.head(settings)
    for number, line in enumerate(lines):
        framer = Framer(is_modbus_tcp(line.port))
        frames = [frame for chunk in line.chunks for frame in framer.add(chunk)]
        frames += framer.flush()
        yield b"".join(pcapng.packets(number, settings[number], frames))

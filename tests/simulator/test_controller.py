import struct

import pytest

from gateway.bus import frames
from gateway.bus.timing import Timing
from gateway.profiles.catalog import load_catalog
from gateway.simulator.controller import SimulatedController
from gateway.simulator.wire import Wire


@pytest.fixture
def room():
    return SimulatedController(load_catalog()["ecp202"], 1)


@pytest.mark.parametrize(
    ("function", "register", "number", "code"),
    [
        (4, 256, 1, 1),
        (3, 256, 3, 2),
        (3, 0, 1, 2),
        (3, 768, 11, 3),
        (3, 768, 0, 3),
        (6, 512, 0, 2),
        (6, 768, 101, 3),
        (6, 777, 3, 3),
    ],
)
def test_exceptions(room, function, register, number, code):
    assert room.answer(struct.pack(">BHH", function, register, number)) == bytes((function | 0x80, code))


def test_wire_time_early_requests_and_a_bad_crc(room):
    wire = Wire([room], Timing.of(9600))
    request = frames.read(1, 256, 2).frame
    wire.receive(request, 0)
    assert wire.next_time == pytest.approx((8 + 3.5 + 9) / 960)
    wire.collect(done := wire.next_time)
    wire.receive(request, done + 3.4 / 960)
    wire.collect(done := wire.next_time)
    wire.receive(request, done + 3.6 / 960)
    assert (wire.requests, wire.early) == (3, 1)
    wire.collect(1)
    wire.receive(request[:-1] + b"\0", 2)
    assert wire.collect(9) == b""

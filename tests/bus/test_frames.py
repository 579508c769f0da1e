import pytest

from gateway.bus import frames
from gateway.bus.rtu import RtuFraming
from gateway.profiles.catalog import load_catalog
from gateway.simulator.controller import SimulatedController

HEAD = "01 2B 0E 01 01 00 00 03 00 04 50 45 47 4F 01 08 "


def test_requests():
    assert frames.identify(1).frame == bytes.fromhex("01 2B 0E 01 00 70 77")
    assert frames.read(1, 0, 10).frame == bytes.fromhex("01 03 00 00 00 0A C5 CD")
    assert frames.write(1, 1, 3).frame == bytes.fromhex("01 06 00 01 00 03 98 0B")


@pytest.mark.parametrize(
    ("model", "tail", "product", "revision"),
    [
        ("ecp202", "45 43 50 32 30 30 45 36 02 03 30 32 36 A3 3D", "ECP200E6", "026"),
        ("vt-wellness", "56 54 5F 5F 5F 57 45 4C 02 03 30 30 30 2A CE", "VT___WEL", "000"),
        ("plusr-dl8", "50 4C 55 53 52 44 4C 38 02 03 30 30 30 68 F2", "PLUSRDL8", "000"),
        ("pev-pulse", "50 45 56 5F 4D 53 30 31 02 03 30 30 31 0B D1", "PEV_MS01", "001"),
    ],
)
def test_the_manuals_example_frames_are_read_and_are_what_the_simulator_sends(model, tail, product, revision):
    frame = bytes.fromhex(HEAD + tail)
    framing = RtuFraming()
    framing.expect(frames.identify(1))
    assert framing.feed(frame) == frames.Identity("PEGO", product, revision)
    controller = SimulatedController(load_catalog()[model], 1)
    assert frames.add_crc(b"\1" + controller.answer(bytes.fromhex("2B 0E 01 00"))) == frame

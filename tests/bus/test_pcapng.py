import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.bus import frames
from gateway.bus.capture import pcapng
from gateway.bus.capture.framing import Framer
from gateway.bus.trace import Chunk, Trace
from gateway.simulator.replay import ReplayWire

LINE = pcapng.LineSettings(False, 9600, "even", 2)
ASK = frames.read(1, 256, 1).frame
REPLY = frames.add_crc(b"\x01\x03\x02\xff\x54")
FRAMES = [Chunk(1.8e9, True, ASK), Chunk(1.8e9 + 0.125, False, REPLY), Chunk(1.8e9 + 1, True, ASK)]
FRAMES += [
    Chunk(1.8e9 + 1.25, False, b"\x01\x03\x02\xfe"),
    Chunk(1.8e9 + 2, True, ASK),
    Chunk(1.8e9 + 2.25, False, REPLY),
]
FILE = pcapng.head([LINE]) + b"".join(pcapng.packets(0, LINE, FRAMES))


def test_what_is_written_is_read_back():
    assert pcapng.parse(FILE) == [(LINE, FRAMES)]


def test_a_file_that_is_cut_inside_a_block_says_so():
    for size in range(len(FILE) - 90, len(FILE)):
        with pytest.raises(ValueError, match="cut off"):
            pcapng.parse(FILE[:size])


@given(st.lists(st.tuples(st.integers(0, len(FILE) - 1), st.binary(max_size=4), st.integers(0, 4)), max_size=4))
def test_any_damage_gives_a_replay_or_a_clear_error(changes):
    data = FILE
    for at, new, dropped in changes:
        data = data[:at] + new + data[at + dropped :]
    lines = []
    with contextlib.suppress(ValueError):
        lines = pcapng.parse(data)
    for line in lines:
        wire = ReplayWire(line)
        wire.receive(ASK, 0)
        assert wire.requests == 1


@given(st.booleans(), st.lists(st.binary(min_size=1, max_size=9) | st.sampled_from([ASK, REPLY, REPLY[:3], REPLY[3:]])))
def test_framing_loses_no_byte(is_tcp, pieces):
    framer = Framer(is_tcp)
    found = [frame for piece in pieces for frame in framer.add(Chunk(0, False, piece))] + framer.flush()
    assert b"".join(frame.data for frame in found) == b"".join(pieces)


def test_pieces_are_joined_and_an_echo_is_split_off():
    framer = Framer(False)
    for time, piece in enumerate((ASK + b"\0" + REPLY[:2], REPLY[2:])):
        framer.add(Chunk(time / 100, False, piece))
    assert framer.flush() == [(0, False, ASK), (0, False, b"\0"), (0.01, False, REPLY)]


def test_a_replay_has_the_captured_delays_and_damage_in_order():
    wire = ReplayWire(pcapng.CapturedLine(LINE, FRAMES))
    replies = []
    for start in (0, 10, 20, 30):
        wire.receive(ASK, start)
        replies.append((pytest.approx(wire.next_time - start), wire.collect(start + 5)))
    assert replies == [(0.125, REPLY), (0.25, b"\x01\x03\x02\xfe"), (0.25, REPLY), (0.25, REPLY)]


def test_the_trace_keeps_the_last_few_thousand_frames():
    trace = Trace()
    for number in range(100_000):
        trace.add(number, False, REPLY)
    times = [chunk.time for chunk in trace.kept()]
    assert 2000 < len(times) < 6000
    assert times == list(range(100_000 - len(times), 100_000))

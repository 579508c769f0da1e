import struct

from hypothesis import given
from hypothesis import strategies as st

from gateway.bus import frames
from gateway.bus.frames import ExceptionReply, Registers, WriteReply
from gateway.bus.rtu import RtuFraming

addresses = st.integers(1, 247)
blocks = st.lists(st.integers(0, 0xFFFF), min_size=1, max_size=10)
padding = st.lists(st.sampled_from([0, 255]), max_size=3).map(bytes)


def reply(address, words):
    return frames.add_crc(struct.pack(f">BBB{len(words)}H", address, 3, 2 * len(words), *words))


def feed(framing, request, data, piece=1):
    framing.expect(request)
    answers = [framing.feed(data[at : at + piece]) for at in range(0, len(data), piece)]
    return [answer for answer in answers if answer]


def taught(echoes):
    framing = RtuFraming()
    request = frames.read(1, 256, 2)
    assert feed(framing, request, request.frame * echoes + reply(1, [1, 2]))
    return framing


@given(
    addresses,
    st.sampled_from([256, 512, 768, 1024, 1536]),
    blocks,
    st.booleans(),
    padding,
    padding,
    st.integers(1, 30),
    st.data(),
)
def test_however_it_is_split_padded_or_preceded_the_reply_is_the_one_asked_for(
    address, register, words, echoes, before, after, piece, data
):
    request = frames.read(address, register, len(words))
    others = data.draw(
        st.lists(st.tuples(addresses, blocks).filter(lambda o: (o[0], len(o[1])) != (address, len(words))), max_size=2)
    )
    received = (
        request.frame * echoes + b"".join(reply(*other) for other in others) + before + reply(address, words) + after
    )
    assert feed(taught(echoes), request, received, piece) == [Registers(tuple(words))]


@given(blocks, st.data())
def test_a_flipped_bit_or_a_cut_gives_no_answer(words, data):
    frame = reply(1, words)
    flipped = (int.from_bytes(frame) ^ 1 << data.draw(st.integers(0, 8 * len(frame) - 1))).to_bytes(len(frame))
    for damaged in (flipped, frame[: data.draw(st.integers(0, len(frame) - 1))]):
        assert feed(RtuFraming(), frames.read(1, 256, len(words)), damaged) == []


frame_like = st.lists(st.sampled_from([0, 1, 2, 3, 4, 6, 0x0E, 0x2B, 0x83, 0xAB, 250]), max_size=14).map(bytes)


@given(st.lists(st.binary(max_size=300) | frame_like | frame_like.map(frames.add_crc), max_size=8), st.integers(0, 2))
def test_any_bytes_keep_the_buffer_bounded_and_give_only_what_was_there(chunks, which):
    framing = RtuFraming()
    framing.expect((frames.read(1, 512, 1), frames.write(1, 1, 1), frames.identify(1))[which])
    for chunk in chunks:
        answer = framing.feed(chunk)
        assert len(framing._buffer) < frames.MAX_FRAME
        assert not isinstance(answer, Registers) or reply(1, answer.words) in b"".join(chunks)


def test_only_an_exception_with_the_address_and_the_function_asked_is_a_refusal():
    request = frames.read(1, 256, 2)
    others = frames.add_crc(b"\2\x83\4") + frames.add_crc(b"\1\x86\3") + frames.add_crc(b"\1\xab\1")
    assert feed(RtuFraming(), request, others + frames.add_crc(b"\1\x83\2")) == [ExceptionReply(2)]


def test_the_echo_of_a_write_is_not_its_confirmation():
    request = frames.write(1, 768, 5)
    assert feed(taught(echoes=True), request, request.frame) == []
    assert feed(taught(echoes=True), request, request.frame * 2) == [WriteReply()]
    assert feed(taught(echoes=False), request, request.frame) == [WriteReply()]


def test_an_echo_that_looks_like_a_reply_is_not_taken_for_one():
    # A valid frame and a zero make another valid frame, and 1024 begins with the byte count of two registers.
    request = frames.read(1, 1024, 2)
    assert frames.answer_to(request, request.frame + b"\0")
    assert frames.has_valid_crc(request.frame + b"\0")
    assert feed(RtuFraming(), request, request.frame + b"\0" + reply(1, [7, 8])) == [Registers((7, 8))]


def test_a_reply_that_looks_like_an_echo_is_taken():
    twins = [frames.read(a, r, 1) for a in range(1, 248) for r in range(512, 525)]
    request = next(request for request in twins if frames.has_valid_crc(request.frame[:7]))
    assert feed(taught(echoes=False), request, request.frame[:7]) == [Registers((request.frame[3] << 8,))]
    assert feed(taught(echoes=True), request, request.frame + reply(request.address, [9])) == [Registers((9,))]


def test_a_frame_within_the_data_of_another_is_not_taken():
    inner = reply(1, [666]) + b"\0"
    assert feed(RtuFraming(), frames.read(1, 1536, 1), reply(1, [0, *struct.unpack(">4H", inner)])) == []

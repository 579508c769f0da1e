import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.bus import frames
from gateway.bus.frames import NoReply, Registers
from gateway.bus.master import Master
from gateway.bus.pending import Accepts, PendingRequest, Poll, RequestKind
from gateway.bus.rtu import RtuFraming
from gateway.bus.tcp import TcpFraming
from gateway.bus.timing import Timing


def test_a_controller_that_stays_one_reply_behind_after_a_late_exception_misleads_nobody():
    master = Master(Timing.of(9600))
    answers = {}
    now = 0.0
    for register, count in ((999, 2), (10, 1), (20, 1)):
        pending = PendingRequest(
            frames.read(1, register, count), lambda answer, at=register: answers.update({at: answer})
        )
        master.schedule.put(pending, RequestKind.READ_OTHER, 0)
    owed = None
    while len(answers) < 3:
        now = max(now, master.wake_at)
        if frame := master.tick(now):
            master.sent(now)
            if owed:
                master.receive(owed, now := now + 0.02)
            register = int.from_bytes(frame[2:4])
            owed = frames.add_crc(b"\1\x83\2" if register == 999 else struct.pack(">BBBH", 1, 3, 2, register))
    assert answers == {999: NoReply(), 10: Registers((10,)), 20: Registers((20,))}


@given(st.lists(st.sampled_from([10, 20]), min_size=2, max_size=8), st.lists(st.booleans(), min_size=4, max_size=20))
def test_a_read_that_takes_its_own_late_reply_never_takes_anothers(registers, withheld):
    master = Master(Timing.of(9600))
    answers = []
    owed = []
    now = 0.0
    for register in registers:
        pending = PendingRequest(frames.read(1, register, 1), lambda answer, at=register: answers.append((at, answer)))
        pending.accepts = Accepts.OWN_LATE_REPLY
        master.schedule.put(pending, RequestKind.READ_OTHER, 0)
    while len(answers) < len(registers):
        now = max(now, master.wake_at)
        if frame := master.tick(now):
            master.sent(now)
            owed.append(frames.add_crc(b"\1\3\2" + frame[2:4]))
            if len(owed) > 4 or not (withheld and withheld.pop()):
                master.receive(owed.pop(0), now := now + 0.02)
    assert all(answer == Registers((at,)) for at, answer in answers if isinstance(answer, Registers))


@pytest.mark.parametrize(("before", "after"), [(0, 128), (4, 132)])
def test_an_alarm_polls_late_reply_does_not_end_an_alarm_that_a_newer_one_raised(before, after):
    master = Master(Timing.of(9600))
    believed = []
    now = 0.0

    def done(answer):
        if isinstance(answer, Registers):
            believed.append(answer.words[0])
            poll.held = {10: answer.words[0]}

    poll = Poll(frames.read(1, 10, 1), done, RequestKind.ALARM_POLL, 2)
    master.schedule.put(poll, RequestKind.ALARM_POLL, 0)
    replies = [before, None, after, before, after, after]  # The fourth is the late answer to the second request.
    while replies:
        if master.tick(now := max(now, master.wake_at)):
            master.sent(now)
            if (word := replies.pop(0)) is not None:
                master.receive(frames.add_crc(struct.pack(">BBBH", 1, 3, 2, word)), now := now + 0.02)
    assert believed[:2] == [before, after]
    assert set(believed[1:]) == {after}


@pytest.mark.parametrize("heard_before", [False, True])
def test_junk_before_a_reply_is_taken_for_a_torn_request_once_a_second_master_was_heard(heard_before):
    master = Master(Timing.of(9600))
    answers = []
    now = 1.0
    ours = frames.add_crc(b"\1\3\2\0\12")
    theirs = frames.add_crc(b"\1\3\2\0\24")
    request = frames.read(1, 20, 1).frame
    torn = request[:2] + b"\x55" + request[3:]
    arriving = [torn + theirs, ours, ours] if heard_before else [torn + ours]
    if heard_before:
        master.receive(frames.read(7, 20, 1).frame, now)
    master.schedule.put(PendingRequest(frames.read(1, 10, 1), answers.append), RequestKind.READ_OTHER, 0)
    while not answers:
        if master.tick(now := max(now, master.wake_at)):
            master.sent(now)
            master.receive(arriving.pop(0), now := now + 0.03)
    assert answers == [Registers((10,))]


def test_a_line_that_never_falls_silent_is_spoken_over_but_only_after_a_timeout():
    master = Master(Timing.of(9600))
    answers = []
    sent_at = []
    master.connected(0)
    master.schedule.put(PendingRequest(frames.read(1, 256, 2), answers.append), RequestKind.READ_OTHER, 0)
    for now in (step / 1000 for step in range(2000)):
        master.receive(b"\xfa", now)
        if master.tick(now):
            master.sent(now)
            sent_at.append(now)
    assert len(sent_at) == 1
    assert 0.5 < sent_at[0] < 0.6
    assert answers == [NoReply(garbled=True)]


@pytest.mark.parametrize("framing", [RtuFraming, TcpFraming])
@pytest.mark.parametrize(("request_", "tries"), [(frames.read(1, 768, 1), 2), (frames.write(1, 768, 5), 1)])
def test_a_read_that_a_converter_cuts_off_is_repeated_once_and_a_write_never(framing, request_, tries):
    master = Master(Timing.of(9600), framing)
    answers = []
    sent = 0
    now = 0.0
    master.schedule.put(PendingRequest(request_, answers.append), RequestKind.COMMAND, 0)
    while not answers:
        if master.tick(now := max(now, master.wake_at)):
            master.sent(now)
            master.reconnected(now := now + 0.01)
            sent += 1
    assert (sent, answers, master.counters.timeouts[1]) == (tries, [NoReply()], tries - 1)


@pytest.mark.parametrize("every", [1, 10, 50])
def test_noise_that_keeps_breaking_a_pause_puts_the_request_off_only_for_a_while(every):
    master = Master(Timing.of(9600))
    answers = []
    master.pauses[1] = 0.06
    master.schedule.put(PendingRequest(frames.read(1, 256, 2), answers.append), RequestKind.READ_OTHER, 0)
    for step in range(1, 2500):
        if step % every == 1 % every:
            master.receive(b"\xfa", step / 1000)
        if step / 1000 >= master.wake_at and master.tick(step / 1000):
            master.sent(step / 1000)
    assert answers == [NoReply(garbled=True)]

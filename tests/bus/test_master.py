import struct

from gateway.bus import frames
from gateway.bus.frames import NoReply, Registers
from gateway.bus.master import Master
from gateway.bus.schedule import Errand
from gateway.bus.timing import Timing
from gateway.bus.work import Turn


def test_a_controller_that_stays_one_reply_behind_after_a_late_exception_misleads_nobody():
    master, answers, now = Master(Timing.of(9600)), {}, 0.0
    for register, count in ((999, 2), (10, 1), (20, 1)):
        turn = Turn(None, frames.read(1, register, count), lambda answer, at=register: answers.update({at: answer}))
        master.schedule.errand(turn, Errand.OTHER)
    owed = None
    while len(answers) < 3:
        now = max(now, master.wake_at)
        if frame := master.tick(now):
            master.sent(now)
            if owed:
                master.receive(owed, now := now + 0.02)
            register = int.from_bytes(frame[2:4])
            owed = frames.seal(b"\1\x83\2" if register == 999 else struct.pack(">BBBH", 1, 3, 2, register))
    assert answers == {999: NoReply(), 10: Registers((10,)), 20: Registers((20,))}


def test_a_line_that_never_falls_silent_is_spoken_over_but_only_after_a_timeout():
    master, answers, sent_at = Master(Timing.of(9600)), [], []
    master.connected(0)
    master.schedule.errand(Turn(None, frames.read(1, 256, 2), answers.append), Errand.OTHER)
    for now in (step / 1000 for step in range(2000)):
        master.receive(b"\xfa", now)
        if master.tick(now):
            master.sent(now)
            sent_at.append(now)
    assert len(sent_at) == 1 and 0.5 < sent_at[0] < 0.6 and answers == [NoReply(garbled=True)]

"""The state machine and the check of zeros, each alone."""

import math

import pytest

from gateway.bus import frames
from gateway.bus.frames import Identity, NoReply, Registers
from gateway.bus.master import Master
from gateway.bus.timing import Timing
from gateway.device.advice import DeviceLocation
from gateway.device.contact import Contact
from gateway.device.readings import Readings
from gateway.device.registers import RegisterCache
from gateway.device.states import ContactEvent, ContactState
from gateway.device.zeros import ZeroCheck
from gateway.profiles.catalog import load_catalog
from gateway.translation.phrases import line as phrases
from gateway.translation.translator import ENGLISH
from tests.rig.virtual import VirtualLine

IDENTIFY = frames.identify(1)
READ = frames.read(1, 256, 2)
PROBES = 256
ALARMS = 1280
SETPOINT = 768


def test_a_controllers_way_through_a_glitch_and_an_outage():
    catalog = load_catalog()
    heard = []
    schedule = Master(Timing.of(9600)).schedule
    identity = Identity("PEGO", catalog["ecp202"].header.products[0], "0")
    contact = Contact(
        DeviceLocation(1, "bus1", "/tty"), None, catalog, schedule, lambda: 0, 0, lambda e, _: heard.append(e)
    )
    contact.on_reply(IDENTIFY, identity)
    contact.on_first_values()
    contact.on_reply(READ, NoReply())
    assert contact.state is ContactState.IN_DOUBT
    assert schedule.choose(0).request == IDENTIFY
    contact.on_reply(IDENTIFY, identity)
    assert contact.state is ContactState.PRESENT
    assert schedule.choose(0) is None
    for _ in range(3):
        contact.on_reply(READ, NoReply())
    assert contact.state is ContactState.ABSENT
    contact.on_reply(READ, Registers((0, 0)))
    contact.on_reply(IDENTIFY, identity)
    contact.tick(2.9)
    assert contact.state is ContactState.STARTING
    contact.tick(3)
    assert heard[-4:] == [ContactEvent.GAVE_UP, ContactEvent.ANSWERED, ContactEvent.IDENTIFIED, ContactEvent.STARTED]


def zero_check(held, *, silent_at=-math.inf, started_at=-math.inf, had_alarms=False):
    readings = Readings(load_catalog()["ecp202"], RegisterCache(0))
    readings.registers.words.update(held)
    return ZeroCheck(readings, started_at, lambda: silent_at, lambda: had_alarms)


@pytest.mark.parametrize(
    ("start", "words", "held", "circumstances", "is_real"),
    [
        (PROBES, (0, 5), {256: 9, 257: 9}, {"silent_at": 99}, True),
        (PROBES, (0, 0), {256: 9, 257: 9}, {}, False),
        (PROBES, (0, 0), {256: 0, 257: 0}, {"silent_at": 99}, True),
        (PROBES, (0, 5), {}, {"started_at": 102}, False),
        (SETPOINT, (0,), {768: 9}, {}, True),
        (SETPOINT, (0,), {768: 9}, {"silent_at": 99}, False),
        (SETPOINT, (0x8000,), {768: 9}, {}, False),
        (ALARMS, (0, 0, 0), {1280: 1, 1281: 0, 1282: 16}, {}, True),
        (ALARMS, (0, 0, 0), {1280: 1, 1281: 0, 1282: 16}, {"silent_at": 99}, False),
        (ALARMS, (0, 0, 0), {}, {}, True),
        (ALARMS, (0, 0, 0), {}, {"had_alarms": True}, False),
    ],
)
def test_which_replies_are_doubted_and_that_all_are_believed_after_three_seconds(
    start, words, held, circumstances, is_real
):
    zeros = zero_check(held, **circumstances)
    assert zeros.is_real(start, words, 100) is is_real
    assert zeros.is_real(start, words, 103)


@pytest.mark.parametrize(("written", "at", "is_real"), [(0, 99.9, True), (5, 99.9, False), (0, 90, False)])
def test_only_a_zero_that_was_just_written_is_expected(written, at, is_real):
    zeros = zero_check({768: 9}, silent_at=99)
    zeros.note_write({768: written}, at)
    assert zeros.is_real(SETPOINT, (0,), 100) is is_real


def test_a_pulled_adapter_and_a_power_cut_read_differently_also_one_after_the_other():
    line = VirtualLine("ecp202").settle()
    line.bus.give_up(phrases.ADAPTER_MISSING(port="/dev/ttyUSB0"))
    assert "The gateway's adapter is unplugged" in ENGLISH.say(line.active[1, "offline"].cause)
    line[1].powered = False  # the adapter is back, and the controller stays silent
    line.run(10)
    assert "may have lost its power" in ENGLISH.say(line.active[1, "offline"].cause)
    assert line.told() == [("offline", True)]

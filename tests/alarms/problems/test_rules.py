"""The rules on their own: a stand-in for a device is handed its values, with no line and no simulator."""

from pathlib import Path

import pytest

from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Condition
from gateway.alarms.problems.rules import ControllerRules
from gateway.config.buses import DeviceConfig
from gateway.device.readings import Readings
from gateway.device.registers import RegisterCache
from gateway.profiles.loading import load_profile
from gateway.serialization.state import in_memory
from gateway.system.clock import Clock
from gateway.translation.phrases import problems as phrases
from gateway.translation.phrases.common import VERBATIM

PROFILE = load_profile(Path(__file__).with_name("small_room.yaml"))
HEALTHY = {
    "air": -18,
    "core": -18,
    "high": -10,
    "core_excluded": False,
    "defrost": False,
    "dripping": False,
    "running": True,
    "hot": False,
    "trapped": False,
    "core_fault": False,
}
WARM_DELAY = 100
TEXT = VERBATIM(words="from an earlier run")
NO_REPLY = VERBATIM(words="no reply")


class FakeDevice:
    """Has the attributes of a `Device` that the rules read. It starts with nothing known about its controller."""

    def __init__(self, name, clock, ignore=()):
        self.config = DeviceConfig(name=name, address=1, ignore=ignore)
        self.slug = self.config.slug
        self.clock = clock
        self.profile = None
        self.readings = None
        self.alarm_states = {}
        self.online = False
        self.complete = False
        self.problem = None
        self.had_alarms = False

    def come_online(self, *, lacking=(), unread=()):
        registers = frozenset(PROFILE.points[key].registers[0] for key in lacking)
        self.profile = PROFILE
        self.readings = Readings(PROFILE, RegisterCache(0), registers)
        self.readings.values = {key: value for key, value in HEALTHY.items() if key not in (*lacking, *unread)}
        self.online = True
        self.complete = not unread


class Bench:
    def __init__(self):
        self.now = 1000.0
        clock = Clock(lambda: self.now, lambda: self.now)
        self.problems = Problems(in_memory, clock, lambda: 1)
        self.rules = ControllerRules(self.problems)
        self.changes = []
        self.problems.listeners.append(lambda change: self.changes.append((change.kind, change.problem.id)))
        self.device = self.new_device("a")

    def new_device(self, name, ignore=()):
        return FakeDevice(name, lambda: self.now, ignore)

    def start(self, *, ignore=(), **known):
        self.device = self.new_device("a", ignore)
        self.device.come_online(**known)
        self.rules.follow([self.device])

    def read(self, **values):
        """Returns the changes of the list that these readings cause."""
        self.changes.clear()
        self.device.readings.values |= values
        self.rules.changed(self.device, values)
        return list(self.changes)

    def wait(self, seconds):
        self.changes.clear()
        self.now += seconds
        self.rules.tick()
        return list(self.changes)

    def condition(self, name):
        return self.problems.find("a", name).condition

    def active(self):
        return {problem.id for problem in self.problems if problem.is_active}


@pytest.fixture
def bench():
    return Bench()


@pytest.fixture
def room(bench):
    bench.start()
    return bench


def test_a_healthy_room_has_no_problem(room):
    assert room.changes == []


def test_an_alarm_begins_and_ends_with_its_bit(room):
    assert room.read(trapped=True) == [("raised", "a/trapped")]
    assert room.read(air=-17) == []
    assert room.read(trapped=False) == [("cleared", "a/trapped")]


@pytest.mark.parametrize(
    ("values", "name", "fields"),
    [
        ({"hot": True}, "hot", {"code": "EH", "measurement": "air", "matter": "air above"}),
        ({"trapped": True}, "trapped", {"measurement": "air", "is_emergency": True}),
        ({"core_fault": True}, "core_fault", {"measurement": "core", "matter": "core_fault"}),
        ({"air": 0}, "warm", {"level": "warning", "measurement": "air", "matter": "air above", "send_after": 100}),
        ({"air": -40}, "cold", {"level": "warning", "measurement": "air", "matter": "air below"}),
        ({"core": 60}, "odd_core", {"level": "warning", "measurement": "core", "matter": "core_fault"}),
    ],
)
def test_a_condition_is_described_by_the_profile(room, values, name, fields):
    room.read(**values)
    assert room.condition(name) == Condition(name, {"id": f"small-room/{name}", "args": {}}, **fields)


def test_an_alarm_that_cannot_be_read_stays(room):
    room.read(trapped=True)
    assert room.read(trapped=None) == []


@pytest.mark.parametrize("air", [0, None])
def test_an_alarm_that_its_controller_forgot_stays_until_the_room_is_seen_to_be_cold(room, air):
    room.read(hot=True, air=0)
    assert room.read(hot=False, air=air) == []
    assert ("cleared", "a/hot") in room.read(air=-18)


def test_an_alarm_does_not_wait_for_a_probe_that_is_switched_off(room):
    room.read(core_fault=True, core=None)
    assert room.read(core_fault=False) == []
    assert room.read(core_excluded=True) == [("ignored", "a/core_fault")]


def test_an_alarm_does_not_wait_for_a_limit_that_the_firmware_lacks(bench):
    bench.start(lacking=["high"])
    bench.read(hot=True)
    assert bench.read(hot=False) == [("cleared", "a/hot")]


def test_a_stored_alarm_gets_the_wording_of_the_profile_before_its_bit_is_read(bench):
    bench.problems.activate("a", Condition("hot", TEXT))
    bench.start(unread=["hot"])
    assert bench.condition("hot").code == "EH"


def test_unnamed_bits_and_unread_alarm_words_are_alarms(room):
    room.device.alarm_states = {"20.7": True, "20.8": False, "alarms_unread": True}
    room.rules.alarms_changed(room.device)
    assert room.active() == {"a/20.7", "a/alarms_unread"}
    text = phrases.UNKNOWN_ALARM(register=20, bit=7)
    assert room.condition("20.7") == Condition("unknown_alarm", text, register=20, bit=7)
    room.device.alarm_states = {"20.7": False}
    assert room.read() == [("cleared", "a/20.7")]


def test_a_warning_follows_its_test_and_stays_while_that_has_no_answer(room):
    assert room.read(air=0) == [("raised", "a/warm")]
    assert room.read(air=None) == []
    assert room.read(air=-18) == [("cleared", "a/warm")]
    assert room.read(air=None) == []


def test_a_warning_waits_until_all_its_inputs_are_read(bench):
    bench.start(unread=["defrost"])
    assert bench.read(air=0) == []
    assert bench.read(defrost=False) == [("raised", "a/warm")]


def test_a_warning_does_not_wait_for_an_input_that_the_firmware_lacks(bench):
    bench.start(lacking=["defrost"])
    assert bench.read(air=0) == [("raised", "a/warm")]


def test_a_warning_needs_its_switch_on_and_is_dropped_when_that_goes_off(room):
    assert room.read(air=-40, running=None) == []
    assert room.read(running=True) == [("raised", "a/cold")]
    assert room.read(running=None) == []
    assert room.read(running=False) == [("ignored", "a/cold")]


def test_a_defrost_mutes_a_warning_until_its_delay_has_passed_afterwards(room):
    assert room.read(air=0, defrost=True) == [("muted", "a/warm")]
    assert room.wait(5000) == []
    assert room.read(defrost=False) == []
    assert room.wait(WARM_DELAY - 1) == []
    assert room.read(air=1) == []
    assert room.wait(1) == [("unmuted", "a/warm")]


def test_the_muting_ends_at_a_late_tick_too(room):
    room.read(air=0, defrost=True)
    room.read(defrost=False)
    assert room.wait(WARM_DELAY + 1) == [("unmuted", "a/warm")]


def test_the_muting_ends_at_a_reading_that_comes_before_the_tick(room):
    room.read(air=0, defrost=True)
    room.read(defrost=False)
    room.now += WARM_DELAY
    assert room.read(air=1) == [("unmuted", "a/warm")]


def test_a_warning_is_muted_also_while_its_test_has_no_answer(room):
    room.read(air=0)
    assert room.read(air=None, defrost=True) == [("muted", "a/warm")]


def test_the_delay_after_a_defrost_does_not_begin_until_the_defrost_is_seen_to_be_over(room):
    room.read(air=0, defrost=True)
    room.device.come_online(unread=["dripping"])
    room.read(air=0)
    room.wait(5000)
    assert room.read(dripping=False) == []
    assert room.wait(WARM_DELAY) == [("unmuted", "a/warm")]


def test_the_controllers_own_alarm_mutes_the_warning_of_its_matter(room):
    room.read(air=0)
    assert room.read(hot=True) == [("raised", "a/hot"), ("muted", "a/warm")]


def test_a_reload_keeps_the_muting_of_a_device_that_stays(room):
    room.read(air=0, defrost=True)
    room.read(defrost=False)
    room.rules.follow([room.device])
    assert room.problems.active == []


def test_a_device_that_was_removed_raises_nothing_when_its_muting_ends(room):
    room.read(air=0, defrost=True)
    room.read(defrost=False)
    room.rules.follow([])
    assert room.wait(WARM_DELAY) == []


def test_a_device_is_offline_once_the_cause_is_known_and_the_cause_is_kept_current(bench):
    bench.rules.follow([bench.device])
    assert bench.wait(1) == []
    bench.device.problem = NO_REPLY
    bench.rules.availability(bench.device)
    assert bench.condition("offline") == Condition("offline", phrases.OFFLINE(), cause=NO_REPLY)
    bench.device.problem = TEXT
    assert bench.wait(1) == []
    assert bench.condition("offline").cause == TEXT
    bench.device.come_online()
    bench.rules.availability(bench.device)
    assert bench.active() == set()


def test_following_a_device_takes_in_what_is_already_known_of_it(bench):
    silent = bench.new_device("b")
    silent.problem = NO_REPLY
    bench.device.come_online()
    bench.device.readings.values["trapped"] = True
    bench.rules.follow([bench.device, silent])
    assert bench.active() == {"a/trapped", "b/offline"}


@pytest.mark.parametrize(
    ("level", "has_ended", "had_alarms"),
    [("alarm", False, True), ("alarm", True, False), ("warning", False, False)],
)
def test_a_device_learns_that_it_had_active_alarms(bench, level, has_ended, had_alarms):
    bench.problems.activate("a", Condition("fault", TEXT, level))
    if has_ended:
        bench.problems.clear("a", "fault")
    bench.rules.follow([bench.device])
    assert bench.device.had_alarms is had_alarms


@pytest.mark.parametrize("written", ["hot", "HOT", "EH", "eh"])
def test_an_ignored_alarm_is_not_raised(bench, written):
    bench.start(ignore=[written])
    assert bench.read(hot=True, trapped=True) == [("raised", "a/trapped")]


@pytest.mark.parametrize(
    ("written", "condition"),
    [
        ("HOT", Condition("hot", TEXT, code="EH")),
        ("EH", Condition("hot", TEXT, code="EH")),
        ("20.7", Condition("unknown_alarm", TEXT, register=20, bit=7)),
        ("unknown_alarm", Condition("unknown_alarm", TEXT, register=20, bit=7)),
    ],
)
def test_a_newly_ignored_problem_is_dropped_before_the_model_is_known(bench, written, condition):
    bench.problems.activate("a", condition)
    bench.problems.activate("a", Condition("trapped", TEXT))
    bench.changes.clear()
    bench.rules.follow([bench.new_device("a", [written])])
    assert bench.changes == [("ignored", f"a/{condition.name}")]


@pytest.mark.parametrize("is_read_whole", [False, True])
def test_an_ignored_code_applies_as_soon_as_the_model_is_known(bench, is_read_whole):
    bench.device = bench.new_device("a", ["EH"])
    bench.rules.follow([bench.device])
    bench.device.come_online(unread=[] if is_read_whole else ["high"])
    if is_read_whole:
        bench.rules.points_changed(bench.device)
    assert bench.read(hot=True) == []


@pytest.mark.parametrize(
    ("condition", "is_kept"),
    [
        (Condition("trapped", TEXT), True),
        (Condition("of_another_model", TEXT), False),
        (Condition("swapped", TEXT), True),
        (Condition("warm_too_long", TEXT), True),
        (Condition("warm", TEXT, "warning"), True),
        (Condition("odd_core", TEXT, "warning"), False),
        (Condition("unknown_alarm", TEXT, register=20, bit=7), True),
        (Condition("unknown_alarm", TEXT, register=20, bit=0), True),
        (Condition("unknown_alarm", TEXT, register=20, bit=1), False),
        (Condition("unknown_alarm", TEXT, register=21, bit=7), False),
    ],
)
def test_a_problem_that_the_controller_cannot_have_is_removed(bench, condition, is_kept):
    bench.start(lacking=["core"], unread=["trapped", "air"])
    bench.problems.activate(bench.device.slug, condition)
    bench.problems.activate("b", Condition("of_another_room", TEXT))
    bench.problems.warn("of_the_gateway", TEXT)
    bench.changes.clear()
    bench.rules.points_changed(bench.device)
    assert bench.changes == ([] if is_kept else [("removed", f"a/{condition.name}")])


def test_a_stored_alarm_of_a_replaced_controller_is_removed_once_the_new_one_is_read(bench):
    bench.problems.activate("room_1", Condition("of_another_model", TEXT))
    device = bench.new_device("Room 1")
    bench.rules.follow([device])
    assert bench.active() == {"room_1/of_another_model"}
    device.come_online()
    bench.rules.points_changed(device)
    assert bench.active() == set()

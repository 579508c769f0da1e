"""Whatever a controller does, for however long: the three rules of trust, on a virtual clock.

Controller 1 misbehaves. Controller 2 is healthy, and shows what the first leaves of the line.
"""

import itertools
import math

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from gateway.bus import frames
from gateway.simulator.controller import RefusalRule
from tests.rig import manuals
from tests.rig.virtual import FLAT_OUT, VirtualLine

STEP = 0.25
REPORTED_WITHIN = 11  # An alarm word stays valid for 10 s, and one timeout may follow.
# The 10 s begin when the controller is first identified. It may miss two requests before that, and not be offline.
IDENTIFIED_WITHIN = 1.25
ALARMS_RIGHT_WITHIN = 25
ALL_RIGHT_WITHIN = 130  # a register that was never read is tried again every 120 s
LONGEST_SHARE = 0.45  # of any minute of a busy line, in exchanges that bring no value
SECONDS = st.sampled_from([0.05, 0.3, 0.6, 1.5, 4, 7, 12, 35])
FUNCTIONS = st.sampled_from([(frames.READ,), (frames.IDENTIFY,), (frames.WRITE,), range(128)])


class AnyBehaviour(RuleBasedStateMachine):
    line = None

    @initialize(
        model=st.sampled_from(manuals.MODELS),
        named=st.booleans(),
        poll=st.sampled_from([{}, {}, FLAT_OUT]),
        settled=st.booleans(),
        seed=st.integers(0, 99),
    )
    def begin(self, model, named, poll, settled, seed):
        self.line = VirtualLine(model, "ecp202", named=named, poll=poll, seed=seed)
        line = self.line
        self.identified_by = line.now + IDENTIFIED_WITHIN
        self.is_busy = bool(poll)
        self.subject = line[1]
        self.set_since = {}
        self.chances = {}
        self.words = line[1].profile.alarm_words
        answer = line.wire._answer

        def spoil_only_the_first(request):
            line.wire.faults.chances = self.chances if request[0] == 1 else {}
            answer(request)

        line.wire._answer = spoil_only_the_first
        line.run(5 * settled)

    @rule(data=st.data(), code=st.none() | st.integers(1, 11), functions=FUNCTIONS, lasts=SECONDS | st.just(math.inf))
    def refuse_or_ignore(self, data, code, functions, lasts):
        register = data.draw(
            st.none() | st.sampled_from(sorted(self.words)) | st.sampled_from(sorted(self.subject.words))
        )
        self.subject.refusal_rules.append(RefusalRule(code, functions, register, self.line.now + lasts))

    @rule(
        fault=st.sampled_from(["late", "flip", "cut", "lost", "wrong_length", "pieces"]),
        chance=st.sampled_from([0, 0.1, 0.5, 1]),
        late_by=st.sampled_from([0.52, 0.7, 1.5]),
    )
    def spoil_replies(self, fault, chance, late_by):
        self.chances[fault] = chance
        self.line.wire.faults.late_by = late_by

    @rule(off_for=SECONDS, word=st.sampled_from([0, 0x8000]), takes=st.sampled_from([0, 1.5, 2.9]))
    def restart(self, off_for, word, takes):
        self.subject.powered = False
        self.wait(off_for)
        self.subject.word_while_starting = word
        self.subject.start_takes = takes
        self.subject.power_on(self.line.now)

    @rule(data=st.data(), bit=st.integers(1, 7))
    def flip_an_alarm_bit(self, data, bit):
        register = data.draw(st.sampled_from(sorted(self.words)))
        if bit in (bits := self.subject.profile.bits_of_alarm_word(register)) and bits[bit] != "power_failure":
            self.subject.words[register] ^= 1 << bit
            name = bits[bit] or f"{register}.{bit}"
            if name in self.set_since:
                del self.set_since[name]
            else:
                self.set_since[name] = max(self.line.now, self.identified_by)

    @rule(setpoint=st.integers(5, 9))
    def write(self, setpoint):
        self.line.send(setpoint=setpoint)

    @rule(seconds=SECONDS)
    def wait(self, seconds):
        line = self.line
        end = self.line.now + seconds
        while line.now < end:
            line.run(min(STEP, end - line.now + 1e-9))
            is_blind = (1, "offline") in line.active or (1, "alarms_unread") in line.active
            for name, since in self.set_since.items():
                assert line.now - since < REPORTED_WITHIN or is_blind or (1, name) in line.active
            assert not is_blind or not (line.device().online and line.device().values.get("alarm") is False)

    def teardown(self):
        if not (line := self.line):
            return
        self.wait(25)
        self.subject.refusal_rules.clear()
        self.chances.clear()
        self.wait(ALARMS_RIGHT_WITHIN)
        alarms = {name for (_, name), fault in line.active.items() if fault.level == "alarm"}
        assert line.device().online
        assert alarms == self.set_since.keys()
        line.until(self.all_values_are_right, within=ALL_RIGHT_WITHIN - ALARMS_RIGHT_WITHIN)
        assert line.told(2) == []
        assert not self.is_busy or self.most_wasted_of_a_minute() < 60 * LONGEST_SHARE

    def all_values_are_right(self):
        values = self.line.device().values
        points = self.subject.profile.points.values()
        return all(
            values.get(p.key, "") == self.subject.get(p.key) for p in points if p.registers and "batt" not in p.key
        )

    def most_wasted_of_a_minute(self):
        exchanges = self.line.exchanges
        wasted = [
            (each.time, following.time - each.time)
            for each, following in itertools.pairwise(exchanges)
            if each.request[0] == 1 and not (each.delivered and each.reply[1] < 0x80)
        ]
        return max((sum(s for at, s in wasted if 0 <= at - start < 60) for start, _ in wasted[::10]), default=0)


TestAnyBehaviour = AnyBehaviour.TestCase
TestAnyBehaviour.settings = settings(max_examples=min(settings().max_examples, 3000), stateful_step_count=20)

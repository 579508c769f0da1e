"""Works out what the alarm words say beyond the named points: the `alarm` value, and bits that have no name."""

from collections.abc import Collection, Iterable

from gateway.device.readings import Changes, Readings
from gateway.modbus_tables import table_and_number
from gateway.profiles.numbers import NO_VALUE_WORD

ALARMS_UNREAD = "alarms_unread"


class AlarmWords:
    """The alarm registers of one controller, without the alarms that its config ignores."""

    def __init__(self, readings: Readings, ignore: Collection[str]) -> None:
        # The keys are `ALARMS_UNREAD`, and each bit with no name, like "1282.3". An unknown state is left out.
        self.states: dict[str, bool] = {}
        self._readings = readings
        self._profile = readings.profile
        self._ignored = self._profile.keys_named(ignore)
        self._watched = [point for key, point in self._profile.alarms.items() if key not in self._ignored]
        self._watched_words = {point.registers[0] for point in self._watched}

    def update(self, registers: Iterable[int], changes: Changes) -> bool:
        """Sets `alarm` in the readings and in `changes`, and returns whether `states` has changed."""
        profile = self._profile
        values = self._readings.values
        cache = self._readings.registers
        is_untouched = profile.alarm_words.keys().isdisjoint(registers) and profile.alarms.keys().isdisjoint(changes)
        if "alarm" in values and is_untouched:
            return False
        states: dict[str, bool] = {}
        for register in profile.alarm_words.keys() & cache.words.keys():
            states |= self._unnamed_bits(register, cache.words[register])
        is_unread = not self._watched_words.isdisjoint(cache.too_old)
        if any(states.values()) or any(values.get(point.key) for point in self._watched):
            self._readings.set("alarm", True, changes)
        elif is_unread or all(point.key in values for point in self._watched):
            is_unknown = is_unread or any(values[point.key] is None for point in self._watched)
            self._readings.set("alarm", None if is_unknown else False, changes)
        if is_unread or self._watched_words <= cache.words.keys():
            states[ALARMS_UNREAD] = is_unread
        before = self.states
        self.states = states
        return states != before

    def take_only_raised(self, start: int, words: tuple[int, ...], changes: Changes) -> bool:
        """Takes the alarms that a doubted reply raises, and returns whether it raises an unnamed bit."""
        if words.count(NO_VALUE_WORD) == len(words) or not any(words):
            return False
        found = dict(enumerate(words, start))
        raised: dict[str, bool] = {}
        for register in found.keys() & self._profile.alarm_words.keys():
            raised |= {name: True for name, is_on in self._unnamed_bits(register, found[register]).items() if is_on}
        named = [p for p in self._watched if p.registers[0] in found and not p.conditions and p.decode(found)]
        for point in named:
            self._readings.set(point.key, True, changes)
        if raised or named:
            self._readings.set("alarm", True, changes)
        self.states |= raised
        return bool(raised)

    def _unnamed_bits(self, location: int, word: int) -> dict[str, bool]:
        """Returns the state of each bit that has no name and is not ignored."""
        register = table_and_number(location)[1]
        unnamed = self._profile.alarm_words[location]
        bits = {f"{register}.{bit}": bool(word >> bit & 1) for bit in range(16) if unnamed >> bit & 1}
        return {name: is_on for name, is_on in bits.items() if self._ignored.isdisjoint((name, "unknown_alarm"))}

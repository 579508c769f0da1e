"""Simulates what a controller does with its room: it cools, defrosts, and raises its own alarms."""

import math
import random
from datetime import datetime, timedelta

from gateway.notation import DAY, HOUR, MINUTE
from gateway.profiles.numbers import Limit, Number
from gateway.profiles.roles import Thermostat
from gateway.profiles.times import ClockPoint
from gateway.profiles.values import Value
from gateway.simulator.controller import SimulatedController
from gateway.simulator.room import COLD_ROOM, HEATED_ROOM, ThermalModel

_LONGEST_STEP = 60.0
# These defaults apply where the profile names no parameter for them.
_DEFROST_EVERY = 6 * HOUR
_LONGEST_DEFROST = 25 * MINUTE
_DEFROST_ENDS_AT = 15
_ALARM_DELAY = 2 * HOUR
_SHOP_OPENS = 7 * HOUR
_SHOP_CLOSES = 19 * HOUR
_DOOR_EVERY = 40 * MINUTE
_DOOR_SECONDS = (20, 90)
_DELIVERY_SECONDS = (180, 480)
_DELIVERY_SHARE = 0.05
# These times are in real seconds, at any speed.
_FIRST_ALARM = 20.0
_ALARM_EVERY = 120.0
_ALARM_LASTS = 12.0
_WANDER_EVERY = 4.0
_WANDER_STEPS = 6


class SimulatedPlant:
    """Runs a controller's thermostat, defrost and alarms against a thermal model, and updates its registers."""

    def __init__(
        self,
        controller: SimulatedController,
        rng: random.Random,
        speed: float = 1,
        *,
        has_stray_alarms: bool = False,
        time_of_day: float = 9 * HOUR,
    ) -> None:
        """The room runs `speed` times faster than a real one. Stray alarms have no cause, and are only for show."""
        self.controller = controller
        self.is_dead = False  # In a dead plant, the compressor and the heaters are switched to no effect.
        self._rng = rng
        self._speed = speed
        self._has_stray_alarms = has_stray_alarms
        self._decoded: dict[str, tuple[tuple[int | None, ...], Value]] = {}
        self._roles = controller.profile.header.simulation
        self._thermostat = controller.profile.header.thermostat
        self._age = 0.0  # The age is in real seconds.
        self._time = time_of_day  # This time and those below are in the room's seconds.
        self._since_defrost = self._seconds(self._roles.defrost_interval, _DEFROST_EVERY) * rng.uniform(0, 0.6)
        self._defrosting = 0.0
        self._dripping_until = 0.0
        self._door_closes = 0.0
        self._cause_since: dict[str, float] = {}  # The cause of each delayed alarm has held since this time.
        self._next_alarm = _FIRST_ALARM * rng.uniform(0.5, 2)
        self.room = ThermalModel(self._number(self._thermostat.temperature) if self._thermostat else 0.0)
        regulated = {self._thermostat.temperature, self._roles.evaporator} if self._thermostat else set()
        self._wandering = {
            point.key: (point, self._number(point.key))
            for point in controller.profile.numbers.values()
            if point.group == "measurements" and point.example and point.key not in regulated
        }
        self._clocks = [point for point in controller.profile.points.values() if isinstance(point, ClockPoint)]
        self._alarm_rules = [r for r in controller.profile.warnings.values() if r.alarm and (r.above or r.below)]

    def step(self, seconds: float) -> None:
        """Lets so many real seconds pass."""
        minutes = int((self._age + seconds) // MINUTE - self._age // MINUTE)
        self._age += seconds
        steps = math.ceil(seconds * self._speed / _LONGEST_STEP)
        for _ in range(steps):
            self._time += seconds * self._speed / steps
            if self._thermostat:
                self._regulate(self._thermostat, seconds * self._speed / steps)
            self._raise_own_alarms()
        if self._has_stray_alarms:
            self._raise_stray_alarm()
        self._wander(seconds)
        for follower, leader in self._roles.follows.items():
            self._set(follower, self._get(leader))
        if minutes:
            self._advance_clocks(minutes)

    def _advance_clocks(self, minutes: int) -> None:
        for clock in self._clocks:
            if shown := self.controller.get(clock.key):
                later = datetime.fromisoformat(str(shown)) + timedelta(minutes=minutes)
                self._set(clock.key, later.isoformat())

    def _get(self, key: str) -> Value:
        """Returns a value. It is decoded again only if its words have changed, since a benchmark runs 1,000 plants."""
        words = tuple(map(self.controller.words.get, self.controller.profile.points[key].registers))
        known = self._decoded.get(key)
        if known is None or known[0] != words:
            known = words, self.controller.get(key)
            self._decoded[key] = known
        return known[1]

    def _number(self, key: str | None, default: float = 0) -> float:
        value = self._get(key) if key else None
        return value if isinstance(value, int | float) else default

    def _seconds(self, key: str | None, default: float = 0) -> float:
        if not key:
            return default
        unit = self.controller.profile.numbers[key].seconds_per_unit
        return self._number(key, default / unit) * unit

    def _set(self, key: str | None, value: Value) -> None:
        if key and key not in self.controller.pinned and self._get(key) != value:
            self.controller.set(key, value)

    def _regulate(self, thermostat: Thermostat, seconds: float) -> None:
        roles = self._roles
        controller = self.controller
        room = self.room
        heats = controller.profile.heats({key: self._get(key) for key in thermostat.heats_while})
        is_on = controller.powered and not self._get(thermostat.standby)
        is_defrosting = self._step_defrost(seconds, is_on and not heats)
        is_dripping = is_on and not is_defrosting and self._time < self._dripping_until
        self._set(roles.dripping, is_dripping)
        calibration = self._number(thermostat.calibration)
        if thermostat.temperature in controller.pinned:
            room.hold_at(self._number(thermostat.temperature, room.air + calibration) - calibration)
        target = self._number(thermostat.setpoint)
        if self._number(thermostat.night):
            target += self._number(thermostat.night_offset)
        short_by = (target - room.air - calibration) * (1 if heats else -1)
        was_running = bool(self._number(roles.output)) if roles.output else room.is_driven
        starts_at = self._number(roles.differential or thermostat.differential, 1)
        is_running = is_on and not (is_defrosting or is_dripping) and short_by > (0 if was_running else starts_at)
        self._set(roles.output, is_running)
        if roles.output:
            is_running = controller.powered and bool(self._number(roles.output))
        room.properties = HEATED_ROOM if heats else COLD_ROOM
        room.is_driven = is_running and not self.is_dead
        is_open = self._step_door(thermostat, seconds)
        room.step(seconds, is_defrosting=is_defrosting and not self.is_dead, is_open=is_open)
        self._set(thermostat.temperature, room.air + calibration)
        self._set(roles.evaporator, room.coil)

    def _step_defrost(self, seconds: float, may_defrost: bool) -> bool:
        """Returns whether the defrost heater is on. A defrost ends alike whether a command or the timer began it."""
        roles = self._roles
        if not roles.defrost:
            return False
        self._since_defrost += seconds
        if 0 < self._seconds(roles.defrost_interval, _DEFROST_EVERY) <= self._since_defrost:
            self._since_defrost = 0
            self._set(roles.defrost, True)
        if not self._number(roles.defrost):
            self._defrosting = 0
            return False
        self._defrosting += seconds
        is_done = self.room.coil >= self._number(roles.defrost_end, _DEFROST_ENDS_AT)
        if is_done or not may_defrost or self._defrosting > self._seconds(roles.longest_defrost, _LONGEST_DEFROST):
            self._set(roles.defrost, False)
            self._dripping_until = self._time + self._seconds(roles.dripping_time)
        return not is_done and may_defrost  # In a defrost that is held on by hand, the heater still has its thermostat.

    def _step_door(self, thermostat: Thermostat, seconds: float) -> bool:
        """Opens the door at random during shop hours, and returns whether it is open."""
        if not thermostat.door:
            return False
        is_shop_open = _SHOP_OPENS <= self._time % DAY < _SHOP_CLOSES
        if is_shop_open and self._time > self._door_closes and self._rng.random() < seconds / _DOOR_EVERY:
            span = _DELIVERY_SECONDS if self._rng.random() < _DELIVERY_SHARE else _DOOR_SECONDS
            self._door_closes = self._time + self._rng.uniform(*span)
        self._set(thermostat.door, self._time < self._door_closes)
        return bool(self._number(thermostat.door))

    def _raise_own_alarms(self) -> None:
        roles = self._roles
        delay = self._seconds(roles.alarm_delay, _ALARM_DELAY)
        for rule in self._alarm_rules:
            high = self._limit(rule.above)
            low = self._limit(rule.below)
            if isinstance(value := self._get(rule.point), int | float):
                is_beyond = (high is not None and value > high) or (low is not None and value < low)
                self._raise_after(rule.alarm, is_beyond, delay)
        if thermostat := self._thermostat:
            delay = self._seconds(roles.door_delay)
            self._raise_after(thermostat.door_alarm, delay > 0 and bool(self._number(thermostat.door)), delay)

    def _limit(self, limit: Limit | None) -> float | None:
        if not limit:
            return None
        return limit.value({limit.key: self._get(limit.key)} if limit.key else {})

    def _raise_after(self, key: str | None, has_cause: bool, delay: float) -> None:
        """Raises an alarm once its cause has held for the delay. A controller forgets its alarms without power."""
        if not key:
            return
        if has_cause and self.controller.powered:
            since = self._cause_since.setdefault(key, self._time)
            self._set(key, self._time - since >= delay)
        else:
            self._cause_since.pop(key, None)
            self._set(key, False)

    def _raise_stray_alarm(self) -> None:
        if self._age >= self._next_alarm + _ALARM_LASTS:
            self._next_alarm += _ALARM_EVERY * self._rng.uniform(0.5, 1.5)
        if self._roles.alarm not in self._cause_since:
            self._set(self._roles.alarm, self._age >= self._next_alarm)

    def _wander(self, seconds: float) -> None:
        """Moves the unregulated measurements at random around their usual values. Totals only rise."""
        for key, (point, usual) in self._wandering.items():
            if self._rng.random() < seconds / _WANDER_EVERY:
                away = (self._number(key) - usual) / point.step / _WANDER_STEPS
                goes_up = self._rng.uniform(-1, 1) > away or "total" in str(point.state_class)
                self._set(key, self._number(key) + (point.step if goes_up else -point.step))


def broken_reading(point: Number) -> float:
    """Returns the value that a controller shows for a broken probe."""
    if point.encoding == "float32":
        return math.nan
    return max(999.9 if point.decimals else 999, (point.broken_above or 0) + point.step)

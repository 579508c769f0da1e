"""The limits in force for a cooling room's temperature. No I/O. The daemon and `backtest` both run this.

No limit is ever wider than the approved settings give. Settings that fit inside those limits may narrow them.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.alarms.guard.defaults import MARGIN, CoolingSettings, Regulation, limits_at
from gateway.alarms.guard.rule import Limits
from gateway.config.guard_keys import COLD, WARM
from gateway.config.limits import ConfiguredLimits

LONGEST_WAIT = 12 * 3600.0  # A room has this long to reach a newly approved limit.
# A room is coming back from its night offset while it gains so many °C within so many seconds.
_NIGHT_PROGRESS = 0.5
_NIGHT_PROGRESS_WITHIN = 2 * 3600.0


class RoomSettings(NamedTuple):
    """All that decides a room's limits. `approved` and `current` are None for settings with which it heats."""

    configured: ConfiguredLimits
    approved: CoolingSettings | None
    current: CoolingSettings | None
    night_input: bool  # An input that cannot be read counts as off, since that gives the stricter limits.
    has_night: bool  # The night offset applies now, or is set up to apply at other times.
    approvals: int = 0  # A person has approved the settings so many times.
    is_night_approved: bool = True  # Otherwise an input has been set to night since the approval.

    @property
    def fit(self) -> bool:
        """Returns whether the current settings keep the room inside the approved limits, by day and by night."""
        if not self.approved:
            return True
        if not self.current:
            limits = self.approved.limits(self.configured, is_night=False)
            return limits.low is None and limits.high is None
        times_of_day = {False, self.has_night}
        return all(self.current.fits(self.approved, self.configured, is_night=each) for each in times_of_day)


class Night(NamedTuple):
    """A time in which the night offset counts. Both fields are None until the night input has gone off."""

    nearest: float | None = None  # The room has come so near to its limits of the day.
    since: float | None = None  # It came so near at this time.


class Wait(NamedTuple):
    """The time in which a room is on its way to a newly approved limit."""

    since: float
    backstop: float | None = None  # Beyond this the room is going the wrong way. The first reading sets it.
    # An earlier release began this wait. Its limit, the backstop, is still the one in force.
    is_inherited: bool = False


@dataclass(slots=True)
class RoomLimits:
    """Works out the limits from the settings, and keeps what that needs to know of the past."""

    in_force: Limits | None = None
    reached: CoolingSettings | None = None  # These are the last settings that fitted, and whose limits the room was in.
    night: Night | None = None
    waits: dict[str, Wait] = field(default_factory=dict)  # The keys are WARM and COLD.
    # The room has been given its time for these limits. They are kept until it arrives, so that it gets no more.
    waited_for: dict[str, float] = field(default_factory=dict)
    approvals: int = 0
    is_changing: bool = True  # The limits can change with the temperature or the time alone.

    def update(self, now: float, value: float | None, settings: RoomSettings, in_alarm: Collection[str]) -> Limits:
        """Takes the temperature and the settings as they are now, and returns the limits in force."""
        is_newly_approved = settings.approvals != self.approvals
        self.approvals = settings.approvals
        if is_newly_approved:
            self.reached = None
        self._update_night(now, value, settings)
        is_narrowing = self._update_reached(value, settings)
        limits = self._limits(settings, is_night=self.night is not None)
        if is_newly_approved and self.in_force:
            self._begin_waits(now, self.in_force, limits)
        self._update_waits(now, value, limits, settings, in_alarm)
        if any(wait.is_inherited for wait in self.waits.values()):
            limits = self.while_waiting(limits)
        self.in_force = limits
        is_leaving_night = self.night is not None and not settings.night_input
        self.is_changing = is_narrowing or is_leaving_night or bool(self.waits or self.waited_for)
        return limits

    def while_waiting(self, limits: Limits) -> Limits:
        """Returns the limits that raise alarms: those in force, with a backstop in place of one that waits."""
        if wait := self.waits.get(WARM):
            limits = limits._replace(high=wait.backstop)
        if wait := self.waits.get(COLD):
            limits = limits._replace(low=wait.backstop)
        return limits

    def _limits(self, settings: RoomSettings, *, is_night: bool) -> Limits:
        limits = limits_at(None, settings.configured, Regulation())
        for each in filter(None, (settings.approved, self.reached)):
            limits = limits.narrowed_by(each.limits(settings.configured, is_night=is_night))
        return limits

    def _update_reached(self, value: float | None, settings: RoomSettings) -> bool:
        """Lets settings that fit narrow the limits, once the room is inside theirs. Returns whether they still wait."""
        current = settings.current
        if not settings.approved:
            # A room that was approved for heating must not cool with no limit. It keeps the first that it gets.
            self.reached = current and (self.reached or current)
            return False
        if not current or current == self.reached or not settings.fit:
            return False
        narrower = current.limits(settings.configured, is_night=self.night is not None)
        if current != settings.approved and (value is None or narrower.distance_outside(value)):
            return True
        self.reached = current
        return False

    def _update_night(self, now: float, value: float | None, settings: RoomSettings) -> None:
        if not settings.is_night_approved:
            self.night = None
        elif settings.night_input:
            self.night = Night()
        if not self.night or settings.night_input or value is None:
            return
        distance = self._limits(settings, is_night=False).distance_outside(value)
        nearest, since = self.night
        if nearest is None or since is None or distance <= nearest - _degrees(settings, _NIGHT_PROGRESS):
            nearest = distance
            since = now
        is_coming_back = distance > 0 and now - since < _NIGHT_PROGRESS_WITHIN
        self.night = Night(nearest, since) if is_coming_back else None

    def _begin_waits(self, now: float, before: Limits, limits: Limits) -> None:
        """Lets each limit wait that has become stricter, and is stricter than any that the room has yet to reach."""
        for key in (WARM, COLD):
            limit = limits.of(key)
            if limit is None or not _is_stricter(key, limit, before.of(key)):
                continue
            if _is_stricter(key, limit, self.waited_for.get(key)):
                self.waited_for[key] = limit
                # A wait that is begun anew keeps its backstop, or each approval would let the room drift further.
                backstop = self.waits[key].backstop if key in self.waits else None
                self.waits[key] = Wait(now, backstop)

    def _update_waits(
        self, now: float, value: float | None, limits: Limits, settings: RoomSettings, in_alarm: Collection[str]
    ) -> None:
        """Ends the waits that are over. An approval silences no alarm, so a side that is in alarm does not wait."""
        for key in (WARM, COLD):
            if limits.of(key) is None or (value is not None and not limits.is_broken(key, value)):
                self.waits.pop(key, None)
                self.waited_for.pop(key, None)
        for key, wait in list(self.waits.items()):
            if now - wait.since >= LONGEST_WAIT:
                del self.waits[key]
            elif wait.is_inherited:
                continue
            elif key in in_alarm:
                del self.waits[key]
            elif value is not None and wait.backstop is None:
                margin = _degrees(settings, MARGIN)
                self.waits[key] = wait._replace(backstop=round(value + (margin if key == WARM else -margin), 2))


def _is_stricter(key: str, limit: float, other: float | None) -> bool:
    return other is None or (limit < other if key == WARM else limit > other)


def _degrees(settings: RoomSettings, celsius: float) -> float:
    known = settings.approved or settings.current
    return known.regulation.degrees(celsius) if known else celsius

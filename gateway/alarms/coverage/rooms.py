"""The one answer to whether a room is guarded. The banner, the check-up, `status` and `bridge/info` all show it.

A room is guarded while it has a believable temperature, approved limits, and a way to a person that works. A device
that holds no goods, such as a valve, needs only its own alarms and that way.
"""

from collections.abc import Callable, Collection, Iterator, Sequence

from gateway.alarms.coverage.links import MissingLink
from gateway.alarms.guard.guard import Guard
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import NOBODY_TOLD, OFFLINE, SWAPPED
from gateway.config.buses import DeviceConfig
from gateway.config.guard_keys import NO_LIMIT, UNREAD, WARM
from gateway.config.notify import TargetConfig
from gateway.device.alarms import ALARMS_UNREAD
from gateway.device.device import Device
from gateway.profiles.naming import title_text
from gateway.translation.phrases import guard as guard_phrases
from gateway.translation.phrases import guarded as phrases
from gateway.translation.phrases import problems as problem_phrases
from gateway.translation.text import Text

# An alarm that waits longer than this for its first message counts as told to nobody.
LONGEST_FIRST_WAIT = 30 * 60.0
_NOBODY_TOLD_IS_SENT_AFTER = 300.0  # An installer is given time to finish a recipient's settings.
_WAKING_ALARMS = {
    WARM: guard_phrases.WARM_TOO_LONG(),
    OFFLINE: problem_phrases.OFFLINE(),
    UNREAD: guard_phrases.TEMPERATURE_UNREAD(what=phrases.TEMPERATURE()),
}
PERSON_PENDING = MissingLink("person", phrases.NOT_TRIED_YET(), "pending")


def way_to_a_person(
    targets: Sequence[TargetConfig], failing: Collection[str], is_broker_connected: bool | None
) -> MissingLink | None:
    """Returns what is missing between an alarm and a person. `is_broker_connected` is None without a broker.

    A broker counts only on a site without recipients, since the gateway cannot see whether anybody listens there.
    """
    if targets:
        cause = why_no_target_is_told(targets, failing)
        return nobody_told(cause) if cause else None
    if is_broker_connected:
        return MissingLink("person", phrases.ONLY_BROKER(), "unknown")
    return nobody_told(phrases.NO_RECIPIENT() if is_broker_connected is None else phrases.NO_RECIPIENT_OR_BROKER())


def why_no_target_is_told(targets: Sequence[TargetConfig], failing: Collection[str]) -> Text | None:
    """Returns why an alarm would reach none of the targets in time, or None if every alarm would, at any hour.

    Rooms and shifts need no look, because an alarm that no working target covers goes to all, and skips the wait for
    an earlier one that fails or is off duty.
    """
    if all(target.url in failing for target in targets):
        return phrases.EVERY_RECIPIENT_FAILS()
    if all(target.devices == () for target in targets):
        return phrases.NO_RECIPIENT_HAS_A_ROOM()
    if (wait := min(target.after for target in targets)) > LONGEST_FIRST_WAIT:
        return phrases.EVERY_RECIPIENT_WAITS(wait=wait, longest=LONGEST_FIRST_WAIT)
    return None


def nobody_told(cause: Text) -> MissingLink:
    return MissingLink("person", phrases.NOBODY_TOLD(cause=cause), is_listed=True)


class Coverage:
    """Finds each room's missing links, and raises `nobody_told`."""

    def __init__(self, problems: Problems, guard: Guard) -> None:
        # The daemon sets these two. A command that holds a line itself sends nothing, and its check-up says so.
        self.offline_after = 0.0
        self.find_way_to_a_person: Callable[[], MissingLink | None] = lambda: None
        self._problems = problems
        self._guard = guard
        self._person: MissingLink | None = PERSON_PENDING

    def tick(self) -> None:
        self._person = self.find_way_to_a_person()
        if not self._problems.rooms:
            self._problems.drop(None, NOBODY_TOLD, "removed")
        elif self._person and self._person.state == "broken":
            self._problems.warn(NOBODY_TOLD, self._person.text, send_after=_NOBODY_TOLD_IS_SENT_AFTER)
        elif self._person is not PERSON_PENDING:
            self._problems.warn(NOBODY_TOLD, None)

    def missing_links(self, device: Device) -> list[MissingLink]:
        """Returns all that keeps a room from being guarded. `is_guarded` sums it up."""
        pause = self._problems.pauses.get(device.slug)
        if pause and pause.is_out_of_use:
            missing = [MissingLink("out_of_use", phrases.OUT_OF_USE())]
        else:
            missing = list(self._missing_at_the_room(device))
        if pause and not pause.is_out_of_use:
            missing.append(MissingLink("pause", phrases.PAUSED(until=pause.until)))
        return [*missing, self._person] if self._person else missing

    def _missing_at_the_room(self, device: Device) -> Iterator[MissingLink]:
        active = self._problems.active_of(device.slug)
        keys = {problem.condition.key for problem in active}
        room = self._guard.room(device.slug)
        if device.problem and not device.online:
            yield MissingLink("temperature", phrases.OFFLINE(), is_listed=OFFLINE in keys)
            return
        if not (device.online and device.complete and room and room.knows_limits):
            yield MissingLink("temperature", phrases.NOT_READ_YET(), "pending")
            return
        if SWAPPED in keys:
            yield MissingLink("temperature", problem_phrases.SWAPPED(), is_listed=True)
        if device.alarm_states.get(ALARMS_UNREAD):
            yield MissingLink("temperature", problem_phrases.ALARMS_UNREAD(), is_listed=ALARMS_UNREAD in keys)
        unread = {problem.condition.measurement for problem in active if problem.condition.key == UNREAD}
        for point in room.limits:
            is_listed = point in unread or room.probe_alarms[point] in keys
            if is_listed or room.reading(device.values, point) is None or room.is_stuck(point):
                text = phrases.NO_READING(what=title_text(room.profile, device.config.names, point))
                yield MissingLink("temperature", text, is_listed=is_listed)
        if room.unguarded and room.unguarded.is_a_cold_room:
            yield MissingLink("limits", room.unguarded.text, is_listed=NO_LIMIT in keys)
        if room.limits:
            yield from (MissingLink("alarm", text) for text in self._why_nobody_wakes(device.config))

    def _why_nobody_wakes(self, config: DeviceConfig) -> Iterator[Text]:
        """Checks the alarms by which a person learns that a room is warm, or out of sight."""
        if config.quiet or config.ignore:
            quiet = {name.strip().lower() for name in config.quiet or ()}
            ignored = config.ignored - {WARM}  # That one leaves no limit.
            for key, alarm in _WAKING_ALARMS.items():
                if key in quiet | ignored:
                    yield phrases.ALARM_IS_SILENT(alarm=alarm)
        if self.offline_after > LONGEST_FIRST_WAIT:
            yield phrases.OFFLINE_IS_LATE(wait=self.offline_after, longest=LONGEST_FIRST_WAIT)

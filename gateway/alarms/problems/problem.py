"""A condition is something that can be wrong. A problem is one occurrence of it, from raised to ended."""

from typing import Literal, NamedTuple, get_args

from gateway.translation.text import Text

Level = Literal["alarm", "warning"]
# A problem ends for one of these reasons. Only the first is good news.
# Only a warning that stands until it is acknowledged is "dismissed".
Reason = Literal["cleared", "removed", "ignored", "limit_changed", "out_of_use", "replaced", "dismissed"]
ChangeKind = Literal["raised", "muted", "unmuted", "acknowledged", "paused", "resumed"] | Reason
Side = Literal["above", "below"]

OFFLINE = "offline"
UNKNOWN_ALARM = "unknown_alarm"
SWAPPED = "swapped"
TIMER_FAILED = "timer_failed"
BROKER = "broker"
STORAGE = "storage"
PART_CRASHED = "part_crashed"
HEARTBEAT = "heartbeat"
TELL_IF_DOWN = "tell_if_down"
NOBODY_TOLD = "nobody_told"
NOTIFY_TARGET = "notify_target"  # The key ends with an underscore and the target's number.
REPORT_DELIVERY = "report_delivery"

MOST_OTHER_NOTES = 20  # The records keep every note.
REPEATS_WITHIN = 3600.0  # A condition that holds again so soon after its end is repeating.
_SETTLES_IN = (5.0, 10.0)  # These apply after a condition's first and its second occurrence.
_SHORTEST_SETTLING_OF_REPEATS = 60.0
_ROUNDING = 1e-6


class Condition(NamedTuple):
    """Something that can be wrong with a device or with the gateway, such as a high temperature."""

    key: str
    text: Text
    level: Level = "alarm"
    code: str | None = None  # The controller's display shows this.
    cause: Text | None = None  # This says why the condition holds, and its fix replaces the condition's own.
    measurement: str | None = None  # The reading with this key is shown beside the condition.
    matter: str | None = None  # A device's conditions with the same matter are one thing to a person.
    is_emergency: bool = False  # A person is in danger.
    is_quiet: bool = False  # The alarm is sent once, and with no sound.
    send_after: float = 0  # Nobody is sent a message before the problem has been active for so many seconds.
    # The remaining fields tell apart the conditions that share a key.
    point: str | None = None
    part: str | None = None  # This names a part of the gateway, such as a line.
    register: int | None = None  # The register and the bit identify an alarm bit that has no name.
    bit: int | None = None

    @property
    def name(self) -> str:
        """Returns the name that is unique within a device, like "offline", "warm_too_long/probe_2" or "1282.3"."""
        if self.bit is not None:
            return f"{self.register}.{self.bit}"
        return "/".join(filter(None, (self.key, self.point, self.part)))


class Acknowledgement(NamedTuple):
    """A person's statement that they are dealing with a problem."""

    by: str
    time: float
    note: str | None = None


class TokenOutcome(NamedTuple):
    """What the token of a message's button or link has done."""

    acknowledged: int  # So many alarms were acknowledged.
    is_note_saved: bool


class Pause(NamedTuple):
    """A time for which a room's problems cause no notifications. An emergency is never paused.

    A room that is out of use has no problems at all. Its `seconds` count only until it goes off.
    """

    by: str
    time: float
    note: str | None
    seconds: float
    is_out_of_use: bool = False
    went_off: bool = False  # The room that is out of use has been in stand-by or offline.
    running_since: float | None = None  # It has been running again since this time.

    @property
    def until(self) -> float | None:
        """Returns the time at which the pause ends, or None if it lasts until the room is back in use."""
        return None if self.went_off else self.time + self.seconds


class RaisingLimit(NamedTuple):
    """The limit that raised a problem. It is less the probe's calibration, so that it outlives a change of that."""

    side: Side
    value: float

    def is_broken_by(self, uncalibrated: float) -> bool:
        beyond = uncalibrated - self.value if self.side == "above" else self.value - uncalibrated
        return beyond > _ROUNDING


class Problem(NamedTuple):
    """One occurrence of a condition. Its times are Unix times."""

    device: str | None  # This is the device's topic level, or None for a problem of the gateway itself.
    room: str
    condition: Condition
    since: float
    unanswered_since: float  # Escalation counts from here.
    event_id: int = 0  # This identifies an alarm, and for a device also the event that raised it. A warning has none.
    is_muted: bool = False  # The problem has not ended, but a defrost or a more serious problem hides it.
    acknowledged: Acknowledgement | None = None
    snooze_for: float | None = None  # The acknowledgement holds for so long, in place of the config's `snooze`.
    ended: float | None = None
    reason: Reason | None = None
    ended_in_pause: bool = False
    # These three count on through all occurrences, so comparing them shows what has happened since a notification.
    occurrences: int = 1
    acknowledgements: int = 0
    pauses_ended: int = 0
    last_acknowledged_at: float | None = None  # This outlives the acknowledgement, so that a button counts only once.
    # These two say how often a repeating condition has come back, and the longest time that it stayed away.
    returns: int = 0
    longest_absence: float = 0
    limit: RaisingLimit | None = None  # The problem is cleared only by a reading inside this limit.
    other_notes: tuple[Acknowledgement, ...] = ()  # This occurrence has these notes beside that of `acknowledged`.

    @property
    def id(self) -> str:
        return problem_id(self.device, self.condition.name)

    @property
    def matter(self) -> str:
        return problem_id(self.device, self.condition.matter or self.condition.name)

    @property
    def is_alarm(self) -> bool:
        return self.condition.level == "alarm"

    @property
    def is_active(self) -> bool:
        return self.ended is None

    @property
    def snoozed_until(self) -> float | None:
        """Returns the end of the time that a person chose when acknowledging, if they chose one."""
        return self.acknowledged.time + self.snooze_for if self.acknowledged and self.snooze_for else None

    @property
    def settles_in(self) -> float:
        """Returns how long the condition must stay away before a person is notified that it is over."""
        if self.condition.is_emergency:
            return _SETTLES_IN[0]
        if self.returns < len(_SETTLES_IN):
            return _SETTLES_IN[self.returns]
        seconds = max(2 * self.longest_absence, _SHORTEST_SETTLING_OF_REPEATS)
        return min(seconds, REPEATS_WITHIN)

    def with_note(self, answer: Acknowledgement | None) -> "Problem":
        """Returns a copy that has the answer among its other notes, if the answer has a note."""
        if not (answer and answer.note):
            return self
        return self._replace(other_notes=(*self.other_notes, answer)[-MOST_OTHER_NOTES:])


class ProblemChange(NamedTuple):
    """A change of the list, as its listeners receive it."""

    kind: ChangeKind
    time: float
    device: str | None
    problem: Problem | None = None  # This is the problem after the change.
    event_id: int = 0  # This identifies the beginning or the end. An acknowledgement has the id of the beginning.
    acknowledgement: Acknowledgement | None = None  # After an alarm's end, an acknowledgement is only a note.
    # With "resumed", this says who ended the pause early, and is None if the time was up. A room that comes back into
    # use by itself has one without a name.
    pause: Pause | None = None

    @property
    def is_event(self) -> bool:
        """Returns whether an alarm of a device has begun or ended."""
        is_edge = self.kind == "raised" or self.kind in get_args(Reason)
        return is_edge and bool(self.device and self.problem and self.problem.is_alarm)


def problem_id(device: str | None, name: str) -> str:
    return f"{device or ''}/{name}"


def temperature_matter(measurement: str, side: Side) -> str:
    """Returns the matter that a controller's alarm, its warning and the gateway's own alarm share."""
    return f"{measurement} {side}"

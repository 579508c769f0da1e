"""A condition is something that can be wrong. A problem is one occurrence of it, from raised to ended."""

from typing import Literal, NamedTuple

from gateway.translation.text import Text

Level = Literal["alarm", "warning"]
Reason = Literal["cleared", "removed", "ignored"]  # why a problem ended; only the first is good news

OFFLINE = "offline"
ALARMS_UNREAD = "alarms_unread"
UNKNOWN_ALARM = "unknown_alarm"
SWAPPED = "swapped"
BROKER = "broker"
HEARTBEAT = "heartbeat"
NOTIFY_TARGET = "notify_target"  # The key ends with an underscore and the target's number.
REPORT_DELIVERY = "report_delivery"

REPEATS_WITHIN = 3600.0  # a condition that holds again so soon after its end is repeating
_SETTLES_IN = (5.0, 10.0)  # after its first and its second occurrence
_SHORTEST_SETTLING_OF_REPEATS = 60.0


class Condition(NamedTuple):
    key: str
    text: Text
    level: Level = "alarm"
    code: str | None = None  # on the controller's display
    cause: Text | None = None  # why it holds; the fix is then the cause's
    measurement: str | None = None  # the key of the reading that belongs beside it
    matter: str | None = None  # a device's conditions with the same matter are one thing to a person
    is_emergency: bool = False  # a person is in danger
    quiet_for: float = 0  # nobody is sent a message before it has stood so long
    # These tell apart the conditions that share a key.
    point: str | None = None
    part: str | None = None  # of the gateway, such as a line
    register: int | None = None  # with `bit`: an alarm bit that has no name
    bit: int | None = None

    @property
    def name(self) -> str:
        if self.bit is not None:
            return f"{self.register}.{self.bit}"
        return "/".join(filter(None, (self.key, self.point, self.part)))


class Acknowledgement(NamedTuple):
    by: str
    time: float
    note: str | None = None


class Pause(NamedTuple):
    by: str
    time: float
    note: str | None
    seconds: float


class Problem(NamedTuple):
    device: str | None  # its topic level; None for the gateway's own problem
    room: str
    condition: Condition
    since: float
    unanswered_since: float  # escalation counts from here
    event_id: int = 0  # of the event that raised it; a warning has none
    is_muted: bool = False  # it has not ended, but a defrost or a louder problem hides it
    acknowledged: Acknowledgement | None = None
    ended: float | None = None
    reason: Reason | None = None
    ended_in_pause: bool = False
    # These count on through all occurrences, so comparing them shows what has happened since somebody was told.
    occurrences: int = 1
    acknowledgements: int = 0
    pauses_ended: int = 0
    # Of a repeating condition: how often it has come back, and the longest time that it stayed away.
    returns: int = 0
    longest_absence: float = 0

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
    def settles_in(self) -> float:
        """How long it must stay away before a person is told that it is over."""
        if self.condition.is_emergency:
            return _SETTLES_IN[0]
        if self.returns < len(_SETTLES_IN):
            return _SETTLES_IN[self.returns]
        return min(max(2 * self.longest_absence, _SHORTEST_SETTLING_OF_REPEATS), REPEATS_WITHIN)


class ProblemChange(NamedTuple):
    """What the list tells its listeners."""

    kind: Literal["raised", "muted", "unmuted", "acknowledged", "paused", "resumed"] | Reason
    time: float
    device: str | None
    problem: Problem | None = None  # as it is after the change
    event_id: int = 0  # of this beginning or end; for an acknowledgement, of the alarm's beginning
    acknowledgement: Acknowledgement | None = None  # after an alarm's end, it is only a note
    pause: Pause | None = None  # for "resumed": who ended it early, or None if its time was up

    @property
    def is_event(self) -> bool:
        """Whether an alarm of a device has begun or ended."""
        is_edge = self.kind in ("raised", "cleared", "removed", "ignored")
        return is_edge and bool(self.device and self.problem and self.problem.is_alarm)


def problem_id(device: str | None, name: str) -> str:
    return f"{device or ''}/{name}"


def temperature_matter(measurement: str, side: Literal["above", "below"]) -> str:
    """The matter that a controller's alarm, its warning and the gateway's own alarm share."""
    return f"{measurement} {side}"
